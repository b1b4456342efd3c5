package control

import (
	"slices"
	"sync"

	"github.com/dialtree/dialtree/internal/authority"
)

var (
	// parsing lets one call of Zones run at a time.
	parsing sync.Mutex
	// offered collects the zones while Zones runs.
	offered struct {
		sync.Mutex
		zones *[]authority.Config // nil in a server
	}
)

// Offer tells a running Zones of a zone. In a server it does nothing.
func Offer(config authority.Config) {
	offered.Lock()
	defer offered.Unlock()
	if offered.zones == nil {
		return
	}
	isSame := func(other authority.Config) bool {
		return other.Origin == config.Origin && other.StateDir == config.StateDir
	}
	if !slices.ContainsFunc(*offered.zones, isSame) {
		*offered.zones = append(*offered.zones, config)
	}
}

// Zones calls parse, which runs the plugins' setup functions, and returns the zones
// that they have offered. No data is loaded.
func Zones(parse func() error) (zones []authority.Config, err error) {
	parsing.Lock()
	defer parsing.Unlock()
	collectIn := func(to *[]authority.Config) {
		offered.Lock()
		defer offered.Unlock()
		offered.zones = to
	}
	collectIn(&zones)
	err = parse()
	collectIn(nil)
	return zones, err
}
