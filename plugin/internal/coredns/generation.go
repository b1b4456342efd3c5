package coredns

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/core/dnsserver"

	"github.com/dialtree/dialtree/internal/cookie"
)

// Caddy tells a plugin neither when all directives are set up, nor when all sockets are bound, nor which
// servers it runs. This file follows each of Caddy's instances through those steps.

// A generation is one version of the Corefile, which Caddy calls an instance.
type generation struct {
	instance *caddy.Instance
	lineage  *lineage
	first    bool        // It was started, and not reloaded.
	previous *generation // It is the one to replace. It is nil at the first start, and after the handover.

	parsed       []caddyfile.ServerBlock // It is the Corefile as it was loaded, until the handover.
	bindings     []*binding
	interceptors []*interceptors
	cookies      Cookies
	servers      []*server
	readiness    *readiness

	reloading atomic.Bool                // A reload of it has the lineage's turn.
	next      *generation                // It is what that reload is making.
	starting  bool                       // Its plugins' startup callbacks have begun.
	replaced  atomic.Pointer[generation] // It is set at the handover.
	retiring  sync.Once
}

type generationKey struct{}

// generationOf returns the generation that c is setting up.
func generationOf(c *caddy.Controller) *generation {
	return generationOfInstance(*instanceOf(c))
}

func generationOfInstance(instance *caddy.Instance) *generation {
	instance.StorageMu.Lock()
	defer instance.StorageMu.Unlock()
	g, ok := instance.Storage[generationKey{}].(*generation)
	if !ok {
		g = &generation{instance: instance, cookies: Cookies{Secrets: cookie.Default}}
		instance.Storage[generationKey{}] = g
	}
	return g
}

// hooked are the directives after which Caddy calls afterDirective.
var hooked = make(map[string]bool)

func init() { hookDirectives() }

// hookDirectives is called again at each start, since a program may add directives after init.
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
	// The first directive is one of CoreDNS's own, so this comes before any plugin of ours is set up.
	if err := checkFit(); err != nil {
		return err
	}
	if name == reloadPlugin {
		takeReloadHook()
	}
	instances := caddy.Instances()
	at := slices.IndexFunc(instances, func(instance *caddy.Instance) bool { return *contextOf(instance) == context })
	if at < 0 {
		return nil
	}
	g := generationOfInstance(instances[at])
	if g.lineage == nil {
		hookDirectives()
		g.join(instances[:at])
	}
	if name == dnsserver.Directives[len(dnsserver.Directives)-1] {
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
	if err := g.addReplyOptions(m.Context); err != nil {
		return nil, err
	}
	for _, all := range g.interceptors {
		all.install()
	}
	servers, err := m.Context.MakeServers()
	if err != nil {
		return nil, err
	}
	if len(g.bindings)+len(g.interceptors) > 0 {
		for i, stock := range servers {
			servers[i] = g.adopt(stock)
		}
	}
	if g.readiness != nil {
		g.readiness.register()
	}
	g.hookEnd()
	g.starting = true
	return append(servers, lastServer{g}), g.checkNotEnding()
}

// addReplyOptions covers every block, since an asker expects a cookie from an address, and knows nothing
// of blocks. A Corefile that has none of our plugins is left as CoreDNS would serve it.
func (g *generation) addReplyOptions(context caddy.Context) error {
	if len(g.bindings) == 0 {
		return nil
	}
	sites, err := configsOf(context)
	if err != nil {
		return err
	}
	g.cookies.inUse = true
	for _, site := range sites {
		// So far only the first site of each block has the plugins.
		if len(site.Plugin) > 0 || g.findInterceptors(site) != nil {
			g.cookies.cover(g.interceptorsOf(site))
		}
	}
	return nil
}
