package block

import (
	"maps"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/file"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/internal/corefile"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/zone"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// Unguarded returns a warning for each plugin of the block that guards DNS, but not the
// front at place, which speaks protocol. With clients, every front is guarded.
func (b *Block) Unguarded(place load.Place, protocol string) (warnings []load.Fault) {
	for _, name := range []string{"acl", "view"} {
		if b.Has(name) && !b.HasClients() {
			warnings = append(warnings, place.Faultf("%s does not apply to %s, so anyone may ask about these zones; "+
				"add `clients` with the networks that may", name, protocol))
		}
	}
	return warnings
}

// Unproxied returns a warning if the block takes PROXY headers, which the front at place does not read in datagrams.
// It matters only if the front goes by the asker's address, as it does with clients.
func (b *Block) Unproxied(place load.Place, protocol string, byAddress bool) []load.Fault {
	if b.Config.ProxyProtoConnPolicy == nil || !byAddress && !b.HasClients() {
		return nil
	}
	return []load.Fault{place.Faultf("proxyproto does not apply to %s over UDP, where the sender's own address counts; "+
		"let a proxy forward it over TCP", protocol)}
}

// Declare is how the enum plugin says what may fill a zone, should its trees or tables be empty now.
func (b *Block) Declare(config *authority.Config) {
	for _, grant := range config.Grants {
		b.declared.Updatable = append(b.declared.Updatable, grant.Label)
	}
	var tables []check.TableLines
	for _, t := range config.Tables {
		tables = append(tables, check.TableLines{Name: t.Policy.Name, Rules: t.Spec.Rules})
	}
	if b.declared.Tables == nil {
		b.declared.Tables = make(map[string][]check.TableLines)
	}
	b.declared.Tables[config.Origin] = tables
}

// Mistakes returns a warning for each setting of a front that finds no route in the zones.
// directive is the front's statement in the Corefile.
func (b *Block) Mistakes(front check.Front, directive corefile.Statement, zones *zone.Catalog) (warnings []load.Fault) {
	for _, mistake := range front.Mistakes(zones, b.declared) {
		warnings = append(warnings, directive.PlaceOf(mistake.Setting).Faultf("%s", mistake.Message))
	}
	return warnings
}

// WarnOnceLoaded logs the Mistakes of a front: at once if all zones of the block have data, and else when they
// get it, as a secondary does after its first transfer. Call it after Start.
func (f *Front) WarnOnceLoaded(b *Block, front check.Front, directive corefile.Statement, log logs.Logger) {
	warned := func() bool {
		zones := b.zones.catalog.Load()
		if !haveData(zones) {
			return false
		}
		for _, warning := range b.Mistakes(front, directive, zones) {
			log.Warning(logs.Printable(warning.Error()))
		}
		return true
	}
	if warned() {
		return
	}
	f.workers.Go(func() {
		for done := false; !done && load.Sleep(f.running, pollInterval); {
			done = warned()
		}
	})
}

// haveData reports whether there are zones, and each has data.
func haveData(zones *zone.Catalog) (all bool) {
	for _, snapshot := range zones.Zones {
		if snapshot == nil {
			return false
		}
		all = true
	}
	return all
}

// CheckMistakes reports the Mistakes of a front to `dialtree check`, if that has loaded all zones of the block.
func (b *Block) CheckMistakes(front check.Front, directive corefile.Statement, report *check.Report) {
	if b.Has("auto") || b.Has("secondary") {
		return
	}
	quiet := func(string) {}
	providers := make(map[string]zone.Provider)
	for _, handler := range coredns.Handlers(b.Config) {
		stock, _ := handler.(file.File)
		for origin, z := range stock.Z {
			m := &mirror{origin: origin, original: z, log: logs.Logger{Info: quiet, Warning: quiet, Error: quiet}}
			m.refresh()
			providers[origin] = m
		}
	}
	maps.Copy(providers, b.enumZones)
	maps.DeleteFunc(providers, func(origin string, _ zone.Provider) bool { return !b.Reaches(origin) })
	if zones := zone.NewCatalog(providers); haveData(zones) {
		report.Warn(b.Mistakes(front, directive, zones)...)
	}
}

// Reaches reports whether any DNS query for a zone comes to this block.
func (b *Block) Reaches(origin string) bool {
	list := zoneList{own: plugin.OriginsFromArgsOrServerBlock(nil, b.Keys)}
	return list.reaches(origin)
}
