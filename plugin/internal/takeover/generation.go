package takeover

import (
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"

	"github.com/dialtree/dialtree/internal/cookie"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// Caddy tells a plugin neither when all directives are set up, nor when all sockets are bound, nor which
// servers it runs. This file follows each of Caddy's instances through those steps.

// A generation is one version of the Corefile, which Caddy calls an instance.
type generation struct {
	instance *caddy.Instance
	blocks   []serverBlock
	lineage  *lineage // nil unless this package runs the instance's reloads
	stages   *coredns.Stages
	first    bool        // it has begun its lineage
	previous *generation // the one to replace; nil for the first, and after the handover

	controller   *caddy.Controller // of the first directive that has called Claim, or nil
	claimed      map[string]bool   // see claimedAddresses
	interceptors []*interceptors
	bystanders   []bystander
	cookies      Cookies
	servers      []*server
	bound        []io.Closer // the sockets that it has bound, and not inherited
	finishers    []func()    // see OnProcessEnd
	finishing    sync.Once

	reloading  atomic.Bool // a reload of it has the lineage's turn
	next       *generation // what that reload is making
	starting   bool        // its plugins' startup callbacks have begun
	handedOver atomic.Bool
	replaced   atomic.Pointer[generation] // set at the next one's handover
}

type generationKey struct{}

// generationOf returns the generation that c is setting up.
func generationOf(c *caddy.Controller) *generation {
	return generationOfInstance(*instanceOf(c))
}

func generationOfInstance(instance *caddy.Instance) *generation {
	if g := findGeneration(instance); g != nil {
		return g
	}
	g := &generation{instance: instance, blocks: parseCorefile(instance), cookies: Cookies{Secrets: cookie.Default}}
	instance.StorageMu.Lock()
	defer instance.StorageMu.Unlock()
	instance.Storage[generationKey{}] = g
	return g
}

// findGeneration returns nil for an instance that this package has never looked at.
func findGeneration(instance *caddy.Instance) *generation {
	instance.StorageMu.RLock()
	defer instance.StorageMu.RUnlock()
	g, _ := instance.Storage[generationKey{}].(*generation)
	return g
}

var errEdited = errors.New("an imported file was edited while the Corefile was being read; start or reload once more")

// Claim takes over the reloads of c's Corefile, and the addresses of c's block. A plugin's setup function calls it
// before anything else in this package.
func Claim(c *caddy.Controller) error {
	if err := checkFit(); err != nil {
		return err
	}
	g := generationOf(c)
	if g.instance.Caddyfile() != nil && !blockOf(c).has(claimants...) {
		return errEdited
	}
	if g.controller == nil {
		g.controller = c
		g.warnOfViews()
		g.logNeighbours()
	}
	if g.lineage == nil && coredns.StartingInstance(c) != nil {
		hookDirectives()
		g.join(reloadingGeneration())
	}
	return nil
}

// claimedAddresses returns the labels of the servers on which a block has enum or clients.
// The bind directives must have been set up.
func (g *generation) claimedAddresses(c *caddy.Controller) map[string]bool {
	if g.claimed != nil {
		return g.claimed
	}
	g.claimed = make(map[string]bool)
	for _, block := range g.blocks {
		if block.has(claimants...) {
			for _, address := range block.addresses(c) {
				g.claimed[address] = true
			}
		}
	}
	return g.claimed
}

// claimOn reports whether any of a block's addresses is claimed, and whether all are.
func (g *generation) claimOn(c *caddy.Controller, block serverBlock) (some, all bool) {
	claimed := g.claimedAddresses(c)
	all = true
	for _, address := range block.addresses(c) {
		some, all = some || claimed[address], all && claimed[address]
	}
	return some, all
}

// hooked are the directives after which Caddy calls afterDirective. Until the first Claim, there are none.
var hooked = make(map[string]bool)

// hookDirectives is called for each new lineage, since a program may add directives between two starts.
func hookDirectives() {
	for _, name := range dnsserver.Directives {
		if hooked[name] {
			continue
		}
		hooked[name] = true
		caddy.RegisterParsingCallback(serverType, name, func(context caddy.Context) error {
			return afterDirective(name, context)
		})
	}
}

// afterDirective runs whether or not the Corefile has the directive, but not under `dialtree check`.
func afterDirective(name string, context caddy.Context) error {
	instances := caddy.Instances()
	at := slices.IndexFunc(instances, func(instance *caddy.Instance) bool { return *contextOf(instance) == context })
	if at < 0 {
		return nil
	}
	g := findGeneration(instances[at])
	if g == nil || g.lineage == nil {
		// A Corefile without enum and clients must still be handed over to, if it replaces one that has them.
		previous := reloadingGeneration()
		if previous == nil {
			return nil
		}
		g = generationOfInstance(instances[at])
		g.join(previous)
	}
	if name == dnsserver.Directives[len(dnsserver.Directives)-1] {
		takeReloadHook()
		*contextOf(g.instance) = serverMaker{context, g}
	}
	return g.checkNotEnding()
}

// A serverMaker stands in for CoreDNS's context during one call, which is the only way to get at its servers.
type serverMaker struct {
	caddy.Context
	generation *generation
}

// MakeServers implements caddy.Context.
func (m serverMaker) MakeServers() ([]caddy.Server, error) {
	g := m.generation
	*contextOf(g.instance) = m.Context // Plugins expect to find CoreDNS's own there.
	if g.controller != nil {
		g.extendChains()
	}
	servers, err := m.Context.MakeServers()
	if err != nil {
		return nil, err
	}
	if g.controller != nil {
		sites := coredns.SitesOnAllTransports(g.controller)
		for i, stock := range servers {
			servers[i] = g.adopt(stock, sites)
		}
	}
	for i, s := range servers {
		if s, ok := s.(stockServer); ok {
			servers[i] = trackedServer{s, g}
		}
	}
	g.hookEnd()
	g.starting = true
	return append(servers, lastServer{g}), g.checkNotEnding()
}

// extendChains puts the interceptors and bystanders in the plugin chains, once all directives have added their plugins.
func (g *generation) extendChains() {
	g.cookies.inUse = true
	for _, block := range g.blocks {
		some, all := g.claimOn(g.controller, block)
		config := coredns.ConfigAt(g.controller, block.index, 0)
		if !some || len(config.Plugin) == 0 && g.findInterceptors(config) == nil {
			continue
		}
		// An asker expects a cookie from an address, and knows nothing of blocks.
		interceptors := g.interceptorsOf(config)
		g.cookies.cover(interceptors)
		if !all {
			interceptors.onlyOn = g.claimed
		}
		interceptors.install()
	}
	for _, b := range g.bystanders {
		b.install()
	}
}
