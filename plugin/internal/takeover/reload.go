package takeover

import (
	"errors"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/coredns/caddy"

	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// Caddy lets SIGUSR1, the reload plugin and SIGTERM act on one instance at once, and serves two Corefiles side by
// side for up to 5 s. This file makes reloads take turns, and gives each one moment at which it takes effect.

// A lineage is the first Corefile with enum or clients, and all the reloads that follow it.
type lineage struct {
	// turn is held from the beginning of a start or a reload to its end.
	turn sync.Mutex
	// deciding is held for reading from the arrival of an update or a transfer until its reply begins.
	deciding sync.RWMutex

	mu         sync.Mutex // keeps a handover and the beginning of a shutdown apart
	running    *generation
	ending     bool
	reloadOver chan struct{} // closed at the end of the latest reload, and nil before the first
}

var (
	errEnding    = errors.New("the server is shutting down")
	errOvertaken = errors.New("another reload came first; the Corefile was then read and loaded once more, " +
		"as logged above")
)

// reloadingGeneration returns the generation whose reload has yet to find its new instance, or nil.
func reloadingGeneration() *generation {
	for _, instance := range caddy.Instances() {
		if g := findGeneration(instance); g != nil && g.reloading.Load() && g.next == nil {
			return g
		}
	}
	return nil
}

// join makes g the next of previous or, if that is nil, the first of a lineage.
func (g *generation) join(previous *generation) {
	if previous != nil {
		g.lineage, g.previous, previous.next = previous.lineage, previous, g
	} else {
		g.lineage, g.first = &lineage{running: g}, true
		g.lineage.turn.Lock()
	}
	g.stages = coredns.StagesOf(g.instance)
	g.stages.Add(coredns.Hooks{Release: g.closeIfAbandoned})
	// SIGUSR1 removes all hooks, so each generation sets this one again.
	caddyEventHooks.Store(shutdownHook, caddy.EventHook(g.lineage.awaitReload))
	g.instance.OnRestart = slices.Insert(g.instance.OnRestart, 0, g.beginReload)
	g.instance.OnRestartFailed = slices.Insert(g.instance.OnRestartFailed, 0, g.abandonNext)
	g.instance.OnShutdown = slices.Insert(g.instance.OnShutdown, 0, g.beginShutdown)
}

// hookEnd adds the callbacks that must follow those of all plugins.
func (g *generation) hookEnd() {
	// A shutdown must not have to wait for the plugins that have yet to load their data.
	var startups []func() error
	for _, startup := range g.instance.OnStartup {
		startups = append(startups, startup, g.checkNotEnding)
	}
	g.instance.OnStartup = startups
	g.instance.OnRestartFailed = append(g.instance.OnRestartFailed, g.endReload)
	g.instance.OnShutdown = append(g.instance.OnShutdown, func() error {
		if g.replaced.Load() == nil {
			return nil
		}
		return g.endReload()
	})
}

// beginReload waits for the turn. If that has gone to another reload of g first, Caddy's old instance is
// gone, and its Corefile may be older than the running one. So it reloads the running instance instead.
func (g *generation) beginReload() error {
	l := g.lineage
	l.turn.Lock()
	l.mu.Lock()
	running, ending := l.running, l.ending
	mayBegin := running == g && !ending
	if mayBegin {
		l.reloadOver = make(chan struct{})
	}
	l.mu.Unlock()
	if mayBegin {
		g.reloading.Store(true)
		return nil
	}
	// These would open the HTTP listeners of an instance that has none any more.
	if g.instance.OnRestartFailed != nil {
		g.instance.OnRestartFailed = nil
	}
	l.turn.Unlock()
	if ending {
		return errEnding
	}
	if err := running.reload(); err != nil {
		return err
	}
	return errOvertaken
}

// reload replaces g by what the Corefile says now.
func (g *generation) reload() error {
	corefile, err := caddy.LoadCaddyfile(serverType)
	if err != nil {
		return err
	}
	_, err = g.instance.Restart(corefile)
	return err
}

// checkNotEnding stops the setup of a reload once the process is ending.
func (g *generation) checkNotEnding() error {
	g.lineage.mu.Lock()
	defer g.lineage.mu.Unlock()
	if g.lineage.ending && !g.first {
		return errEnding
	}
	return nil
}

// abandonNext undoes a reload that has failed. Caddy also calls a reload failed when a plugin of the
// old instance fails to shut down, but then the new one serves.
func (g *generation) abandonNext() error {
	next := g.next
	g.next = nil
	if next == nil || g.replaced.Load() != nil {
		return nil
	}
	next.stages.Release()
	return next.instance.Stop() // After a panic, Caddy would keep the instance in its list.
}

// endReload gives the turn back, whether the reload has succeeded or failed.
func (g *generation) endReload() error {
	if g.reloading.CompareAndSwap(true, false) {
		over := g.lineage.reloadOver
		g.lineage.turn.Unlock()
		close(over)
	}
	return nil
}

// handOver puts g in force, once nothing can fail any more and before any of its servers reads a request.
func (g *generation) handOver() error {
	l := g.lineage
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ending && g.previous != nil {
		return errEnding
	}
	l.deciding.Lock()
	defer l.deciding.Unlock()
	g.handedOver.Store(true)
	g.stages.Commit()
	for _, s := range g.servers {
		s.prepareToServe()
	}
	if g.previous != nil {
		for _, old := range g.previous.servers {
			old.yieldTo(g.servers)
		}
		g.previous.replaced.Store(g)
	}
	l.running, g.previous = g, nil
	return nil
}

const (
	shutdownHook = "dialtree shutdown"
	// reloadTimeout is how long a shutdown waits for a reload, which can be broken off anywhere but in a load.
	reloadTimeout = 5 * time.Second
)

// awaitReload is a caddy.EventHook that ends a reload before the shutdown begins. Caddy would run the callbacks of an
// instance that is half set up, and health, which is closed during that time, would skip its lame duck time.
func (l *lineage) awaitReload(event caddy.EventName, _ any) error {
	if event != caddy.ShutdownEvent {
		return nil
	}
	l.mu.Lock()
	l.ending = true
	over := l.reloadOver
	l.mu.Unlock()
	if over == nil {
		return nil
	}
	select {
	case <-over:
	case <-time.After(reloadTimeout):
	}
	return nil
}

// beginShutdown runs when Caddy ends g. Unless a reload has replaced g, the process is ending.
func (g *generation) beginShutdown() error {
	g.lineage.mu.Lock()
	defer g.lineage.mu.Unlock()
	if g.replaced.Load() == nil {
		g.lineage.ending = true
	}
	return nil
}

// A lastServer serves nothing. It ends the list of servers, so Caddy asks it to listen when all others do.
type lastServer struct{ generation *generation }

// Listen implements caddy.Server.
func (lastServer) Listen() (net.Listener, error) {
	return nil, nil //nolint:nilnil // Caddy takes this for a server without such a socket.
}

// ListenPacket implements caddy.Server.
func (s lastServer) ListenPacket() (net.PacketConn, error) {
	if err := s.generation.handOver(); err != nil {
		return nil, err
	}
	s.generation.watchCorefile()
	return nil, nil //nolint:nilnil // Caddy takes this for a server without such a socket.
}

// Serve implements caddy.Server. Caddy has its list of servers complete by now, so a reload may begin.
func (s lastServer) Serve(net.Listener) error {
	if s.generation.first {
		s.generation.lineage.turn.Unlock()
	}
	return nil
}

// ServePacket implements caddy.Server.
func (lastServer) ServePacket(net.PacketConn) error { return nil }
