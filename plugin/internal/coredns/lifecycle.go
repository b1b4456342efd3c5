package coredns

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/coredns/caddy"
)

// This file makes a Corefile reload a transaction. Caddy tells a new instance neither that it has taken over
// nor that it has failed to. It does call the old instance in both cases, so the old one passes the news on.

// Hooks are the stages of whatever a plugin holds for one instance. Any of them may be nil.
type Hooks struct {
	// Prepare does all that can fail, and leaves the running instance undisturbed.
	Prepare func() error
	// Commit runs once the instance is sure to serve. With enum or clients in the Corefile, that is before its
	// DNS servers read a request. Without them, it is after the old instance's servers have stopped.
	Commit func()
	// Tidy follows Commit once all sockets are bound. Only then is a first start sure to succeed, so what
	// cannot be undone belongs here. At a first start it runs only if the Corefile has enum or clients.
	Tidy func()
	// Settle runs after Commit, once the old instance's servers have stopped, and before its Release.
	Settle func()
	// Release runs at most once: when the instance is replaced, when its reload fails, or after the lame duck time
	// of a shutdown. It may follow a Prepare that failed, or come without one.
	Release func()
}

// Bind ties hooks to the instance that c is setting up. Under `dialtree check` they never run.
func Bind(c *caddy.Controller, hooks Hooks) {
	if instance := StartingInstance(c); instance != nil {
		StagesOf(instance).Add(hooks)
	}
}

type markerKey struct{}

// StartingInstance returns the instance that c is setting up, or nil if the Corefile is only being checked.
func StartingInstance(c *caddy.Controller) *caddy.Instance {
	c.Set(markerKey{}, c)
	for _, instance := range caddy.Instances() {
		instance.StorageMu.RLock()
		marker := instance.Storage[markerKey{}]
		instance.StorageMu.RUnlock()
		if marker == c {
			return instance
		}
	}
	return nil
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

// Stages runs the Hooks of one instance.
type Stages struct {
	instance   *caddy.Instance
	bindings   []*binding
	first      bool         // the instance was started, and not reloaded
	unprepared atomic.Int32 // how many bindings have yet to pass Prepare
	committed  atomic.Bool

	mu         sync.Mutex
	successors []*Stages // instances that are starting, and may replace this one
}

type stagesKey struct{}

// StagesOf returns the Stages of an instance.
func StagesOf(instance *caddy.Instance) *Stages {
	instance.StorageMu.Lock()
	defer instance.StorageMu.Unlock()
	if s, ok := instance.Storage[stagesKey{}].(*Stages); ok {
		return s
	}
	s := &Stages{instance: instance}
	instance.Storage[stagesKey{}] = s
	instance.OnFirstStartup = append(instance.OnFirstStartup, func() error {
		s.first = true
		return nil
	})
	// Caddy ends these lists at the first error, so our callbacks go first.
	instance.OnStartup = slices.Concat([]func() error{s.announce}, instance.OnStartup)
	instance.OnShutdown = slices.Concat([]func() error{s.yield}, instance.OnShutdown)
	instance.OnRestartFailed = slices.Concat([]func() error{s.abandonSuccessors}, instance.OnRestartFailed)
	return s
}

// Add has hooks run after those that were added earlier. It is called while the instance is set up.
func (s *Stages) Add(hooks Hooks) {
	b := &binding{hooks: hooks}
	s.bindings = append(s.bindings, b)
	s.unprepared.Add(1)
	s.instance.OnStartup = append(s.instance.OnStartup, func() error {
		if hooks.Prepare != nil {
			if err := hooks.Prepare(); err != nil {
				return err
			}
		}
		// At the first start there is nothing to disturb, and later plugins find this one running.
		if s.first {
			s.committed.Store(true)
			b.runOnce(&b.hooks.Commit)
			b.runOnce(&b.hooks.Settle)
		}
		s.unprepared.Add(-1)
		return nil
	})
}

// announce runs before any plugin starts, and asks the running instance for the outcome of the reload.
func (s *Stages) announce() error {
	// This follows the callback of the health plugin, so everything serves during its lame duck time.
	s.instance.OnFinalShutdown = append(s.instance.OnFinalShutdown, s.endProcess)
	// After SIGUSR2, the new process is given no first startup.
	s.first = s.first || len(caddy.Instances()) == 1
	if s.first {
		return nil
	}
	// Only a program that embeds CoreDNS can have several, and Caddy does not say which is being reloaded.
	for _, instance := range caddy.Instances() {
		if instance != s.instance {
			running := StagesOf(instance)
			running.mu.Lock()
			running.successors = append(running.successors, s)
			running.mu.Unlock()
		}
	}
	return nil
}

// isStopped reports whether Caddy has stopped the instance's servers, or has given up starting them.
func (s *Stages) isStopped() bool { return !slices.Contains(caddy.Instances(), s.instance) }

// takeSuccessors removes the successors that are wanted from the list, and returns them.
func (s *Stages) takeSuccessors(wanted func(*Stages) bool) (taken []*Stages) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.successors = slices.DeleteFunc(s.successors, func(next *Stages) bool {
		if !wanted(next) {
			return false
		}
		taken = append(taken, next)
		return true
	})
	return taken
}

// yield ends a reload that has succeeded. Caddy also calls it when the process ends, but before it stops the servers.
func (s *Stages) yield() error {
	if !s.isStopped() {
		return nil
	}
	serves := func(next *Stages) bool { return next.unprepared.Load() == 0 && !next.isStopped() }
	for _, next := range s.takeSuccessors(serves) {
		next.Commit()
		for _, b := range next.bindings {
			b.runOnce(&b.hooks.Settle)
		}
	}
	s.Release()
	return nil
}

// abandonSuccessors ends a reload that has failed. Caddy also calls a reload failed when a plugin of the
// old instance fails to shut down, but yield has then committed the new one.
func (s *Stages) abandonSuccessors() error {
	for _, next := range s.takeSuccessors(func(*Stages) bool { return true }) {
		if !next.committed.Load() {
			next.Release()
		}
	}
	return nil
}

// endProcess releases the instance, unless a start or a reload is under way and may be using what it holds.
// Nothing is lost by leaving that to the exit: what has been acknowledged is on disk.
func (s *Stages) endProcess() error {
	s.mu.Lock()
	reloading := slices.ContainsFunc(s.successors, func(next *Stages) bool { return !next.committed.Load() })
	s.mu.Unlock()
	if !reloading && s.committed.Load() && s.unprepared.Load() == 0 {
		s.Release()
	}
	return nil
}

// Commit runs the hooks Commit and Tidy that have not run yet.
func (s *Stages) Commit() {
	for _, b := range s.bindings {
		b.runOnce(&b.hooks.Commit)
		b.runOnce(&b.hooks.Tidy)
	}
	s.committed.Store(true)
}

// Release runs the Release hooks that have not run yet. No other hook runs after that.
func (s *Stages) Release() {
	for _, b := range s.bindings {
		b.mu.Lock()
		b.hooks = Hooks{Release: b.hooks.Release}
		b.mu.Unlock()
		b.runOnce(&b.hooks.Release)
	}
}

type binding struct {
	mu    sync.Mutex
	hooks Hooks // each is taken out when it runs
}

func (b *binding) runOnce(hook *func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if run := *hook; run != nil {
		*hook = nil
		run()
	}
}
