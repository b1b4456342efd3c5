package takeover

import "github.com/coredns/caddy"

// After an upgrade by SIGUSR2, Caddy stops the old process's servers and lets it exit without any shutdown callback.

// OnProcessEnd has finish called when the process ends, by a shutdown or an upgrade. It may be called twice.
func OnProcessEnd(c *caddy.Controller, finish func()) {
	g := generationOf(c)
	g.finishers = append(g.finishers, finish)
	c.OnFinalShutdown(func() error {
		finish()
		return nil
	})
}

// Stop implements caddy.GracefulServer.
func (s trackedServer) Stop() error {
	defer s.generation.finishUnlessReplaced()
	return s.stockServer.Stop()
}

func (g *generation) finishUnlessReplaced() {
	if !g.handedOver.Load() || g.replaced.Load() != nil {
		return
	}
	g.finishing.Do(func() {
		g.stopServers() // They share their sockets with the new process, and must leave the queries to it.
		for _, finish := range g.finishers {
			finish()
		}
	})
}
