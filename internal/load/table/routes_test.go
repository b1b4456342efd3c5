package table

import (
	"fmt"
	"slices"
	"testing"
)

func TestRouteCacheKeepsEveryRoutingNumber(t *testing.T) {
	var c routeCache
	route := func(i int) (signature []byte, naptrs [][]byte) {
		for j := range i % 3 {
			naptrs = append(naptrs, fmt.Append(nil, "record ", i, j))
		}
		return fmt.Append(nil, i), naptrs
	}
	// The cache starts afresh once, so only the last routes must be there.
	const routes = maxRoutes + 30_000
	for i := range routes {
		c.put(route(i))
	}
	for i := range routes + 100 {
		signature, want := route(i)
		got, ok := c.get(signature)
		if ok != (i >= maxRoutes && i < routes) || ok && !slices.EqualFunc(got, want, slices.Equal) {
			t.Fatalf("route %d: %q, %v", i, got, ok)
		}
	}
}
