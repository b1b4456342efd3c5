// Package irislwz is a CoreDNS plugin that answers IRIS about the zones of its
// server block. Importing it registers the directive; see README.md.
package irislwz

import (
	"context"
	"sync/atomic"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"
	clog "github.com/coredns/coredns/plugin/pkg/log"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/plugin/internal/lifecycle"
)

const pluginName = "irislwz"

var log = clog.NewWithPlugin(pluginName)

func init() { plugin.Register(pluginName, setup) }

type instanceKey struct{}

// setup only parses. Files are read and sockets bound at startup, which `dialtree check` never reaches.
func setup(c *caddy.Controller) error {
	b, err := parse(c)
	if err != nil {
		return plugin.Error(pluginName, err)
	}
	in, ok := c.Get(instanceKey{}).(*instance)
	if !ok {
		in = new(instance)
		c.Set(instanceKey{}, in)
		lifecycle.Bind(c, lifecycle.Hooks{Prepare: in.prepare, Commit: in.commit, Release: in.release})
		// auto finds its zones in a startup callback that follows ours. This one goes last.
		c.OnFirstStartup(func() error {
			c.OnStartup(func() error { in.refreshZones(); return nil })
			return nil
		})
		check.Offer(in.check)
	}
	b.server.AddPlugin(func(next plugin.Handler) plugin.Handler { return handler{next, &in.serving} })
	if err := in.add(b); err != nil {
		return plugin.Error(pluginName, err)
	}
	return nil
}

// A handler is in the DNS chain only because the ready plugin looks there.
type handler struct {
	next    plugin.Handler
	serving *atomic.Bool
}

// Name implements plugin.Handler.
func (handler) Name() string { return pluginName }

// Ready implements ready.Readiness.
func (h handler) Ready() bool { return h.serving.Load() }

// ServeDNS implements plugin.Handler.
func (h handler) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	if h.next == nil { // as enum says when it is last
		return dns.RcodeRefused, nil
	}
	return plugin.NextOrFailure(pluginName, h.next, ctx, w, r)
}
