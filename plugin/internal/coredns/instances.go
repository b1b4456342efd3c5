package coredns

import (
	"sync/atomic"

	"github.com/coredns/caddy"
)

// Instance is all that one version of the Corefile asks of one plugin. See Hooks for the stages.
// It may have the methods Tidy and Settle too.
type Instance[T any] interface {
	*T
	// Prepare gets the running instance, or an empty one, to take things over from.
	Prepare(previous *T) error
	Commit()
	Release()
}

// Instances keeps track of a plugin's instances across reloads. The zero value is ready.
type Instances[T any, P Instance[T]] struct {
	running atomic.Pointer[T]
}

// Running returns the instance that was committed last, or nil.
func (all *Instances[T, P]) Running() *T { return all.running.Load() }

// Of returns the instance that c is setting up, and whether this is the first server block to ask.
func (all *Instances[T, P]) Of(c *caddy.Controller) (in *T, first bool) {
	if in, ok := c.Get(all).(*T); ok {
		return in, false
	}
	in = new(T)
	c.Set(all, in)
	Bind(c, Hooks{
		Prepare: func() error {
			previous := all.running.Load()
			if previous == nil {
				previous = new(T)
			}
			return P(in).Prepare(previous)
		},
		Commit: func() {
			all.running.Store(in)
			P(in).Commit()
		},
		Tidy: func() {
			if tidier, ok := any(in).(interface{ Tidy() }); ok {
				tidier.Tidy()
			}
		},
		Settle: func() {
			if settler, ok := any(in).(interface{ Settle() }); ok {
				settler.Settle()
			}
		},
		Release: func() {
			all.running.CompareAndSwap(in, nil)
			P(in).Release()
		},
	})
	return in, true
}
