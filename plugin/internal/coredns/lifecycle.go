package coredns

import (
	"slices"
	"sync"

	"github.com/coredns/caddy"
)

// This file makes a Corefile reload a transaction. Caddy tells a new instance neither that it
// has taken over nor that it has failed to. It tells the old one, so the hooks are hung there.

// Hooks are the stages of whatever a plugin holds for one instance.
type Hooks struct {
	// Prepare does all that can fail, and leaves the running instance undisturbed.
	Prepare func() error
	// Commit runs once the instance is sure to serve, before the old one's Release.
	Commit func()
	// Release runs once: when the instance ends, or when a reload fails. It may
	// follow a Prepare that failed, or come without one.
	Release func()
}

// Bind ties hooks to the instance that c is setting up.
func Bind(c *caddy.Controller, hooks Hooks) {
	b := &binding{hooks: hooks}
	c.OnShutdown(b.release)
	first := false
	c.OnFirstStartup(func() error { first = true; return nil })
	c.OnStartup(func() error {
		// The last instance is the one starting. A binary upgrade has no other.
		instances := caddy.Instances()
		if first || len(instances) < 2 {
			if err := hooks.Prepare(); err != nil {
				return err
			}
			return b.commit()
		}
		old := instances[len(instances)-2]
		old.OnShutdown = slices.Insert(old.OnShutdown, 0, b.commit)
		old.OnRestartFailed = append(old.OnRestartFailed, b.abort)
		return hooks.Prepare()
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
	mu        sync.Mutex
	committed bool
	hooks     Hooks // They are emptied by release, since the old instance keeps a failed binding.
}

func (b *binding) commit() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.hooks.Commit != nil && !b.committed {
		b.hooks.Commit()
	}
	b.committed = true
	return nil
}

// abort spares an instance that serves: Caddy also calls a reload failed
// when a plugin of the old instance fails to shut down.
func (b *binding) abort() error {
	b.mu.Lock()
	committed := b.committed
	b.mu.Unlock()
	if committed {
		return nil
	}
	return b.release()
}

func (b *binding) release() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.hooks.Release != nil {
		b.hooks.Release()
	}
	b.hooks = Hooks{}
	return nil
}
