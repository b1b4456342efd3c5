package coredns

import (
	"slices"
	"sync"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
)

// A generation is one version of the Corefile.
type generation struct {
	interceptors []*interceptors
}

type generationKey struct{}

var watchParsing sync.Once

func generationOf(c *caddy.Controller) *generation {
	watchParsing.Do(func() {
		caddy.RegisterParsingCallback("dns", dnsserver.Directives[len(dnsserver.Directives)-1], afterLastDirective)
	})
	g, ok := c.Get(generationKey{}).(*generation)
	if !ok {
		g = new(generation)
		c.Set(generationKey{}, g)
	}
	return g
}

func afterLastDirective(context caddy.Context) error {
	for _, instance := range slices.Backward(caddy.Instances()) {
		if *privateField[caddy.Context](instance, "context") != context {
			continue
		}
		if g, ok := instance.Storage[generationKey{}].(*generation); ok {
			for _, all := range g.interceptors {
				all.install()
			}
		}
	}
	return nil
}
