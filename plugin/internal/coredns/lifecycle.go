package coredns

import (
	"sync"

	"github.com/coredns/caddy"
)

// This file makes a Corefile reload a transaction. Caddy tells a new instance neither that it
// has taken over nor that it has failed to; reload.go finds that out, and calls these hooks.

// Hooks are the stages of whatever a plugin holds for one instance.
type Hooks struct {
	// Prepare does all that can fail, and leaves the running instance undisturbed.
	Prepare func() error
	// Commit runs once the instance is sure to serve, and before its servers read a request.
	// The old instance's servers may still be finishing theirs.
	Commit func()
	// Tidy follows Commit once all sockets are bound. Only then is a first start sure to succeed, so what
	// cannot be undone belongs here. It may be nil.
	Tidy func()
	// Settle runs after Commit, once the old instance's servers have stopped, and before its Release. It may be nil.
	Settle func()
	// Release runs at most once: when the instance is replaced, when its reload fails, or after the lame duck time
	// of a shutdown. It may follow a Prepare that failed, or come without one.
	Release func()
}

// Bind ties hooks to the instance that c is setting up.
func Bind(c *caddy.Controller, hooks Hooks) {
	g, b := generationOf(c), &binding{hooks: hooks}
	g.bindings = append(g.bindings, b)
	c.OnStartup(func() error {
		if err := g.checkNotEnding(); err != nil {
			return err
		}
		if err := hooks.Prepare(); err != nil {
			return err
		}
		// At the first start there is nothing to disturb, and later plugins find this one running.
		if g.first {
			b.commit()
			b.settle()
		}
		return nil
	})
}

// AfterFirstStartup has run called after every plugin's startup callback, when the process starts.
// The auto plugin finds its zones in a callback that follows ours, and Caddy has no later one.
func AfterFirstStartup(c *caddy.Controller, run func()) {
	c.OnFirstStartup(func() error {
		c.OnStartup(func() error {
			run()
			return nil
		})
		return nil
	})
}

type binding struct {
	mu    sync.Mutex
	hooks Hooks // Each is taken out when it runs.
}

func (b *binding) commit() { b.runOnce(&b.hooks.Commit) }

func (b *binding) tidy() { b.runOnce(&b.hooks.Tidy) }

func (b *binding) settle() { b.runOnce(&b.hooks.Settle) }

func (b *binding) runOnce(hook *func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if run := *hook; run != nil {
		*hook = nil
		run()
	}
}

func (g *generation) settle() {
	for _, b := range g.bindings {
		b.settle()
	}
}

func (g *generation) release() {
	for _, b := range g.bindings {
		b.runOnce(&b.hooks.Release)
	}
}
