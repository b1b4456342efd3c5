package takeover

import (
	"context"
	"slices"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// CoreDNS gives a plugin one place in the chain. Our plugins are near the end, behind many that may
// answer first. This file lets a plugin act earlier too, whatever plugin.cfg says.

// Interceptor sees a request on its way down the chain. To let the request go on, it calls
// next.ServeDNS. It does not use plugin.NextOrFailure, whose writer would slow every reply.
type Interceptor func(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error)

// observers lead the chain. They log, count or label a request, and never answer it from data.
var observers = []string{
	"metadata", "geoip", "cancel", "nsid", "bufsize", "trace", "shed", "prometheus", "errors", "log", "dnstap",
}

// guards are the plugins that say who may ask.
var guards = []string{"tsig", "acl"}

// forwarders are the plugins that send a query on to another server.
var forwarders = []string{"forward", "grpc"}

// Ahead has intercept see each request of c's server block before any plugin that can answer,
// change or cache it. Only those that log and count come earlier. Of two interceptors, the one
// added first sees a request first.
func Ahead(c *caddy.Controller, intercept Interceptor) {
	all := interceptorsOf(c)
	all.ahead = append(all.ahead, intercept)
}

// AfterGuards has intercept see each request that Ahead's interceptors, tsig and acl have let in, before cache,
// dnssec, minimal, template, transfer and hosts do. Of two, the one added first sees a request first.
func AfterGuards(c *caddy.Controller, intercept Interceptor) {
	all := interceptorsOf(c)
	all.afterGuards = append(all.afterGuards, intercept)
}

// interceptors are those of one server block.
type interceptors struct {
	block              *dnsserver.Config
	outermost          []Interceptor // before the observers too, so they see a reply last
	ahead, afterGuards []Interceptor
	beforeForwarding   []Interceptor   // for requests that may go on to another server
	keyGuard           *keyGuard       // nil, or follows those that are ahead
	onlyOn             map[string]bool // the claimed addresses, if the block has others too; else nil
}

func interceptorsOf(c *caddy.Controller) *interceptors {
	g, block := generationOf(c), dnsserver.GetConfig(c)
	isNew := g.findInterceptors(block) == nil
	all := g.interceptorsOf(block)
	if isNew && slices.ContainsFunc(c.ServerBlockKeys, func(key string) bool { return !coredns.IsPlainDNS(key) }) {
		all.outermost = append(all.outermost, signOnStockServers)
		all.ahead = append(all.ahead, g.refuseOnceReplaced)
	}
	return all
}

func (g *generation) interceptorsOf(block *dnsserver.Config) *interceptors {
	all := g.findInterceptors(block)
	if all == nil {
		all = &interceptors{block: block}
		g.interceptors = append(g.interceptors, all)
	}
	return all
}

// findInterceptors returns nil if a server block has no interceptors yet.
func (g *generation) findInterceptors(block *dnsserver.Config) *interceptors {
	for _, all := range g.interceptors {
		if all.block == block {
			return all
		}
	}
	return nil
}

// install puts the interceptors in the chain, once all directives have added their plugins.
func (all *interceptors) install() {
	if all.keyGuard != nil {
		all.ahead = append(all.ahead, all.keyGuard.intercept)
	}
	lastObserver, lastGuard, beforeForwarder := -1, -1, -1
	forwards := false
	for at, compile := range all.block.Plugin {
		name := compile(nil).Name()
		if at == lastObserver+1 && slices.Contains(observers, name) {
			lastObserver = at
		}
		if slices.Contains(guards, name) {
			lastGuard = at
		}
		if !forwards && slices.Contains(forwarders, name) {
			forwards, beforeForwarder = true, at-1
		}
	}
	// Each list follows the plugin at its position, and -1 is the head of the chain.
	lists := map[int][]Interceptor{-1: all.outermost}
	place := func(position int, list []Interceptor) { lists[position] = slices.Concat(lists[position], list) }
	place(lastObserver, all.ahead)
	place(max(lastObserver, lastGuard), all.afterGuards)
	if forwards {
		place(beforeForwarder, all.beforeForwarding)
	}
	// The head comes last, since its entry moves all the others.
	for position := len(all.block.Plugin) - 1; position >= -1; position-- {
		all.insertAfter(position, lists[position])
	}
}

// insertAfter hides interceptors between a plugin and its next one, so that CoreDNS does not register them, and
// metrics name the same plugins as without them. Position -1 is the head, where they need an entry of their own.
func (all *interceptors) insertAfter(position int, list []Interceptor) {
	if len(list) == 0 {
		return
	}
	chain := func(next plugin.Handler) *interception {
		if next == nil {
			next = plugin.HandlerFunc(refuse)
		}
		var first *interception
		for _, intercept := range slices.Backward(list) {
			first = &interception{name: next.Name(), intercept: all.confine(intercept), next: next}
			next = first
		}
		return first
	}
	if position >= 0 {
		compile := all.block.Plugin[position]
		all.block.Plugin[position] = func(next plugin.Handler) plugin.Handler { return compile(chain(next)) }
		return
	}
	all.block.Plugin = slices.Insert(all.block.Plugin, 0, func(next plugin.Handler) plugin.Handler {
		first := chain(next)
		first.name = headName
		return first
	})
}

// confine keeps an interceptor off the server block's unclaimed addresses.
func (all *interceptors) confine(intercept Interceptor) Interceptor {
	if all.onlyOn == nil {
		return intercept
	}
	return func(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error) {
		if server, ok := ctx.Value(dnsserver.Key{}).(*dnsserver.Server); ok && !all.onlyOn[server.Addr] {
			return next.ServeDNS(ctx, w, r)
		}
		return intercept(ctx, w, r, next)
	}
}

func refuse(context.Context, dns.ResponseWriter, *dns.Msg) (int, error) { return dns.RcodeRefused, nil }

// headName is no directive's name, so the interceptors at the head of a chain are not among its Handlers.
const headName = "dialtree interceptors"

// HasUnnamedPlugin reports whether a server block has a plugin that Handlers does not return.
func HasUnnamedPlugin(block *dnsserver.Config) bool {
	named := max(len(coredns.Handlers(block)), len(block.Handlers())) // The latter has the bystanders too.
	if block.Handler(headName) != nil {
		named++
	}
	return named != len(block.Plugin)
}

type interception struct {
	name      string
	intercept Interceptor
	next      plugin.Handler
}

// Name implements plugin.Handler.
func (i *interception) Name() string { return i.name }

// ServeDNS implements plugin.Handler.
func (i *interception) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	return i.intercept(ctx, w, r, i.next)
}
