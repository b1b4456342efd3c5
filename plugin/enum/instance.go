package enum

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"sync/atomic"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/control"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
	"github.com/dialtree/dialtree/plugin/internal/takeover"
)

// An instance is all that one version of the Corefile asks of this plugin.
// It takes over the zones and listeners of the running one.
type instance struct {
	controller *caddy.Controller
	blocks     []*enumBlock
	zones      []*servedZone
	fast       map[string]*fastListener // by server
	committed  bool

	previous         *instance // set from Prepare to Commit
	loaded, released atomic.Bool

	sites map[string][]coredns.Site // by server too
	// The log lines that say which path serves each address, for this instance and the one before.
	paths, loggedPaths []string
}

var instances coredns.Instances[instance, *instance]

// A servedZone is shared by the blocks that configure a zone alike, say for two transports.
type servedZone struct {
	*authority.Zone
	config       authority.Config
	server, view string // of its first block
	plan         *authority.Plan
	fresh        bool                         // not taken over from the running instance
	last         atomic.Pointer[lastSnapshot] // set when the instance is replaced

	servesTransfers bool
	secondaries     []*authority.NotifyTarget
	refusedNotifies logs.Throttle
}

// Prepare implements coredns.Instance.
func (in *instance) Prepare(previous *instance) error {
	for _, warning := range in.neighbourWarnings() {
		log.Warning(warning.Error())
	}
	// A refused fastpath should not have to wait for a long load.
	err := in.checkFastpath()
	if err == nil {
		err = in.prepareZones(previous)
	}
	if err != nil {
		return plugin.Error(pluginName, err)
	}
	in.prepareFastpath()
	in.loggedPaths = previous.paths
	in.previous = previous
	in.loaded.Store(true)
	return nil
}

func (in *instance) prepareZones(previous *instance) error {
	members := make([][]*servedZone, len(in.blocks))
	for i, b := range in.blocks {
		for _, setting := range b.settings {
			members[i] = append(members[i], in.zoneFor(b, setting.Config))
		}
	}
	in.adoptZones(previous)
	var failures []error
	for _, z := range in.zones {
		config := z.config
		config.ServesTransfers, config.ZonesBelow = z.servesTransfers, in.zonesBelow(config.Origin)
		plan, err := z.Prepare(context.Background(), config, z.notifiers()...)
		if err == nil {
			plan.OpenSockets(control.Serve)
		}
		z.plan, failures = plan, append(failures, err)
	}
	if err := errors.Join(failures...); err != nil {
		return fmt.Errorf("cannot load the zones:\n%w", err)
	}
	// Caddy starts the new servers before it commits. A zone that has nothing to
	// disturb starts now, so that it never answers without data.
	for _, z := range in.zones {
		if z.fresh {
			z.plan.Commit()
		}
	}
	for i, b := range in.blocks {
		b.handler.attach(members[i])
	}
	return nil
}

func (in *instance) zoneFor(b *enumBlock, config authority.Config) *servedZone {
	at := slices.IndexFunc(in.zones, func(z *servedZone) bool { return z.config.Equal(&config) })
	if at < 0 {
		at = len(in.zones)
		in.zones = append(in.zones, &servedZone{
			config: config, server: coredns.ServerLabel(b.Config, b.Config.ListenHosts[0]), view: b.Config.ViewName,
		})
	}
	in.zones[at].addSecondaries(b, takeover.GuardedKeys(in.controller, b.Config))
	return in.zones[at]
}

// adoptZones goes on with each running zone that is still served, so that its
// serial, history and loaded files stay. The closest match comes first.
func (in *instance) adoptZones(previous *instance) {
	spare := make(map[string][]*servedZone)
	for _, old := range previous.zones {
		spare[old.config.Origin] = append(spare[old.config.Origin], old)
	}
	for _, matches := range []func(z, old *servedZone) bool{
		func(z, old *servedZone) bool {
			return z.config.StateDir != "" && z.config.StateDir == old.config.StateDir
		},
		func(z, old *servedZone) bool { return z.server == old.server && z.view == old.view },
		func(z, old *servedZone) bool { return z.config.File == old.config.File },
		func(z, _ *servedZone) bool {
			return previous.count(z.config.Origin) == 1 && in.count(z.config.Origin) == 1
		},
	} {
		for _, z := range in.zones {
			candidates := spare[z.config.Origin]
			if at := slices.IndexFunc(candidates, func(old *servedZone) bool { return matches(z, old) }); z.Zone == nil &&
				at >= 0 {
				z.Zone = candidates[at].Zone
				spare[z.config.Origin] = slices.Delete(candidates, at, at+1)
			}
		}
	}
	for _, z := range in.zones {
		if z.Zone == nil {
			z.Zone, z.fresh = authority.NewZone(log), true
		}
	}
}

func (in *instance) count(origin string) (count int) {
	for _, z := range in.zones {
		if z.config.Origin == origin {
			count++
		}
	}
	return count
}

// Commit implements coredns.Instance.
func (in *instance) Commit() {
	in.previous.freeze()
	in.previous = nil
	in.offerHistories()
	for _, z := range in.zones {
		if !z.fresh {
			z.plan.Commit()
		}
	}
	for _, b := range in.blocks {
		for _, warning := range slices.Concat(b.unlocatedTables(), b.warningsOfData()) {
			log.Warning(logs.Printable(warning.Error()))
		}
	}
}

// Tidy runs once nothing can fail the start or the reload.
func (in *instance) Tidy() {
	for _, z := range in.zones {
		z.plan.TidyStateFile()
	}
}

// Settle runs once the old instance's servers have stopped.
func (in *instance) Settle() {
	in.commitFastpath()
	debug.FreeOSMemory() // what loading left behind
}

// Release implements coredns.Instance.
func (in *instance) Release() {
	in.released.Store(true)
	in.releaseFastpath()
	for _, z := range in.zones {
		if z.plan != nil {
			z.plan.Release()
		}
	}
}
