package enum

import (
	"errors"
	"io/fs"
	"maps"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/naptr"
	"github.com/dialtree/dialtree/internal/zone"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// This file warns of settings that load, but keep a route from those who should get it.

// warningsOfSettings are those that the Corefile alone shows.
func (b *enumBlock) warningsOfSettings() (warnings []load.Fault) {
	for _, setting := range b.settings {
		if !b.Reaches(setting.Origin) {
			warnings = append(warnings, setting.statement.Faultf(
				"no query for %s comes to this server block; add that zone to the block's first line", setting.Origin))
		}
		warnings = slices.Concat(warnings, b.clientLineWarnings(setting), b.grantWarnings(setting), b.peerWarnings(setting),
			b.writeWarnings(setting))
		for _, t := range setting.Tables {
			warnings = slices.Concat(warnings, schemeWarnings(t), changesWarnings(t))
		}
	}
	for _, message := range b.signing.KeyWarnings() {
		warnings = append(warnings, b.directives["dnssec"].Faultf("%s", message))
	}
	return withoutRepeats(append(warnings, b.wildcardWarnings()...))
}

// withoutRepeats leaves one of the warnings that a directive gets for each of its zones.
func withoutRepeats(warnings []load.Fault) (distinct []load.Fault) {
	for _, warning := range warnings {
		if !slices.Contains(distinct, warning) {
			distinct = append(distinct, warning)
		}
	}
	return distinct
}

// schemeWarnings tells of a naptr line for calls whose URI no switch can call.
func schemeWarnings(t authority.Table) (warnings []load.Fault) {
	for _, rule := range t.Spec.Rules {
		scheme, _, _ := strings.Cut(strings.ToLower(rule.URI), ":")
		isForCalls := slices.ContainsFunc(naptr.Rule{Service: rule.Service}.Enumservices(), func(service string) bool {
			return slices.Contains([]string{"sip", "pstn:sip", "pstn:tel", "voice:sip", "voice:tel"}, service)
		})
		fromCell := strings.Contains(scheme, "{")
		if isForCalls && !fromCell && !slices.Contains([]string{"sip", "sips", "tel"}, scheme) {
			warnings = append(warnings, t.Place.Faultf("no switch can call a URI that starts with %s:, as that for %s does; "+
				"write sip: or tel:", scheme, rule.Service))
		}
	}
	return warnings
}

// changesWarnings tells of files of changes that cannot arrive. That none is there yet is no sign of a mistake.
func changesWarnings(t authority.Table) []load.Fault {
	if t.Spec.Changes == "" {
		return nil
	}
	folder := filepath.Dir(t.Spec.Changes)
	if _, err := os.Stat(folder); errors.Is(err, fs.ErrNotExist) {
		return []load.Fault{
			t.Place.Faultf("the folder %s does not exist, so no port arrives; create it, or correct `changes`", folder),
		}
	}
	return nil
}

// clientLineWarnings tells where a client would not get the routes of its `for` lines.
func (b *enumBlock) clientLineWarnings(setting zoneSetting) (warnings []load.Fault) {
	_, isTransferred := b.transfers.For(setting.Origin)
	for _, t := range setting.Tables {
		names := strings.Join(t.Spec.Clients(), ", ")
		if names == "" {
			continue
		}
		for _, grant := range setting.Grants {
			if grant.Label == t.Spec.Label {
				warnings = append(warnings, t.Place.Faultf("an update gives all clients the same records, so %s loses its "+
					"`for` lines at an updated number; port numbers over HTTP, in a `state:` table with these lines", names))
			}
		}
		if isTransferred {
			warnings = append(warnings, t.Place.Faultf("a transfer leaves out the `for` lines, so %s gets other routes "+
				"at a secondary; give each server the table itself, from PostgreSQL or a copy of the file", names))
		}
	}
	return warnings
}

// directiveHolds reports whether any zone of a setting's directive has numbers that start with prefix.
func (b *enumBlock) directiveHolds(setting zoneSetting, prefix e164.Number) bool {
	return slices.ContainsFunc(b.settings, func(other zoneSetting) bool {
		return other.statement.Place == setting.statement.Place &&
			zone.ScopeOf(other.Origin, other.Suffix).Holds(zone.RowKey{First: prefix, Last: prefix, Open: true})
	})
}

// grantWarnings tells of a prefix of an `update` line that none of the directive's zones can hold.
func (b *enumBlock) grantWarnings(setting zoneSetting) (warnings []load.Fault) {
	for i, grant := range setting.Grants {
		for _, prefix := range grant.Prefixes {
			if !b.directiveHolds(setting, prefix) {
				warnings = append(warnings, setting.placeOfGrant(i).Faultf(
					"no number that starts with %s is in this zone, so the key cannot port any; "+
						"write the prefix with its country code", prefix))
			}
		}
	}
	return warnings
}

// placeOfGrant returns the line of the i-th grant.
func (setting zoneSetting) placeOfGrant(i int) load.Place {
	var places []load.Place
	for _, s := range setting.statement.Block {
		if s.Name == "update" {
			places = append(places, s.Place)
		}
	}
	return places[i]
}

// peerWarnings tells of primaries and secondaries with which no transfer can succeed.
func (b *enumBlock) peerWarnings(setting zoneSetting) (warnings []load.Fault) {
	place := setting.statement.PlaceOf("transfer")
	if _, isTransferred := b.transfers.For(setting.Origin); !isTransferred && len(setting.Notified) > 0 {
		warnings = append(warnings, place.Faultf("%s gets NOTIFY, but nobody may transfer %s; add to this server block: "+
			"transfer { to %s }", setting.Notified[0].Address, setting.Origin, setting.Notified[0].Address.Addr()))
	}
	if len(setting.Primaries) > 0 && !slices.ContainsFunc(setting.Primaries, b.isOtherServer) {
		warnings = append(warnings, place.Faultf("%s is this server block's own address, so the zone never gets data; "+
			"name the primary", setting.Primaries[0]))
	}
	return warnings
}

func (b *enumBlock) isOtherServer(peer netip.AddrPort) bool {
	isOwn := func(host string) bool {
		return host == peer.Addr().String() || isWildcard(host) && peer.Addr().IsLoopback()
	}
	return b.Config.Port != strconv.Itoa(int(peer.Port())) || !slices.ContainsFunc(b.Config.ListenHosts, isOwn)
}

func isWildcard(host string) bool { return host == "" || net.ParseIP(host).IsUnspecified() }

// wildcardWarnings tells of another block that is on all addresses of the same port, but says so in other words.
// CoreDNS then binds two sockets, and the kernel gives each a share of the queries for both blocks.
func (b *enumBlock) wildcardWarnings() (warnings []load.Fault) {
	sites := sitesOf(b.controller)
	place, hasBind := b.directives["bind"]
	if !hasBind {
		place = b.directives[pluginName]
	}
	servers := slices.Sorted(maps.Keys(sites))
	for _, ours := range servers {
		for _, other := range servers {
			if ours == other || !sameWildcardPort(ours, other) {
				continue
			}
			own := slices.IndexFunc(sites[ours], func(site coredns.Site) bool { return site.Block == b.Config })
			onOneOnly := append(sitesMissing(sites[ours], sites[other]), sitesMissing(sites[other], sites[ours])...)
			if own < 0 || len(onOneOnly) == 0 {
				continue
			}
			// Either our block or another is missing from one of the sockets. The warning names a block on each.
			rival := sites[other][0]
			if at := slices.IndexFunc(onOneOnly, func(site coredns.Site) bool { return site.Block != b.Config }); at >= 0 {
				rival = onOneOnly[at]
			}
			warnings = append(warnings, place.Faultf("%s has %s and %s has %s, which makes two sockets on port %s, "+
				"so queries are refused at random; give both blocks the same bind line", sites[ours][own].Config.Zone,
				bindLine(sites[ours][own]), rival.Config.Zone, bindLine(rival), rival.Config.Port))
		}
	}
	return warnings
}

// sameWildcardPort reports whether two servers' labels both stand for all addresses on one port.
func sameWildcardPort(a, b string) bool {
	hostA, portA, _ := net.SplitHostPort(strings.TrimPrefix(a, "dns://")) // CoreDNS has made the labels.
	hostB, portB, _ := net.SplitHostPort(strings.TrimPrefix(b, "dns://"))
	return portA == portB && isWildcard(hostA) && isWildcard(hostB)
}

// sitesMissing returns those of sites whose block is not among others.
func sitesMissing(sites, others []coredns.Site) []coredns.Site {
	return slices.DeleteFunc(slices.Clone(sites), func(site coredns.Site) bool {
		return slices.ContainsFunc(others, func(other coredns.Site) bool { return other.Block == site.Block })
	})
}

func bindLine(site coredns.Site) string {
	if hosts := strings.Join(site.Block.ListenHosts, " "); hosts != "" {
		return "`bind " + hosts + "`"
	}
	return "no bind"
}

// warningsOfData are those that need the zones and the clients to be loaded.
func (b *enumBlock) warningsOfData() (warnings []load.Fault) {
	zones := zone.NewCatalog(b.EnumZones())
	for _, setting := range b.settings {
		warnings = append(warnings, b.refusedSecondaries(setting)...)
		snapshot, _ := zones.Find(setting.Origin)
		if snapshot == nil {
			continue
		}
		for _, message := range b.signing.RecordWarnings(setting.Origin, snapshot.Records(setting.Origin)) {
			warnings = append(warnings, b.directives["dnssec"].Faultf("%s", message))
		}
		warnings = append(warnings, unlocatedEmptyTables(zones, snapshot, setting)...)
		for i, grant := range setting.Grants {
			for _, prefix := range grant.Prefixes {
				if message := check.Unlocated(zones, setting.Suffix, grant.Label, prefix); message != "" {
					warnings = append(warnings, setting.placeOfGrant(i).Faultf("%s", message))
				}
			}
		}
	}
	return withoutRepeats(warnings)
}

// unlocatedEmptyTables tells of tables without rows in a branch that no client can find. For want of a number,
// it asks for the prefixes of the table's `write` lines, or else for the zone's.
func unlocatedEmptyTables(zones *zone.Catalog, snapshot *zone.Snapshot, setting zoneSetting) (warnings []load.Fault) {
	for _, holding := range snapshot.Holdings() {
		if holding.Sample != 0 || !holding.Source.IsTable() || int(holding.Source) >= len(setting.Tables) {
			continue
		}
		t := setting.Tables[holding.Source]
		var prefixes []e164.Number
		for _, grant := range t.Policy.Writers {
			prefixes = append(prefixes, grant.Prefixes...)
		}
		if own := zone.ScopeOf(setting.Origin, setting.Suffix).Prefix; len(prefixes) == 0 && own != 0 {
			prefixes = append(prefixes, own)
		}
		for _, prefix := range prefixes {
			message := check.Unlocated(zones, setting.Suffix, holding.Label, prefix)
			if message != "" && prefix.CountryCode().IsCountryCode() {
				warnings = append(warnings, t.Place.Faultf("%s", message))
			}
		}
	}
	return warnings
}

// refusedSecondaries tells of secondaries that may transfer the zone, but never learn its serial.
func (b *enumBlock) refusedSecondaries(setting zoneSetting) (warnings []load.Fault) {
	rule, _ := b.transfers.For(setting.Origin)
	for _, secondary := range rule.To {
		verdict := b.Gate().Admit(clients.Request{Asker: secondary.Addr()}).Verdict
		if verdict == clients.Refuse || verdict == clients.Drop {
			warnings = append(warnings, b.directives["transfer"].Faultf("clients refuses the SOA queries of the secondary %s, "+
				"so it keeps old routes; add to clients: client secondary %[1]s", secondary.Addr()))
		}
	}
	return warnings
}

// unlocatedTables tells of tables in a branch that no client can find. It asks for one number of each,
// where `dialtree check` looks at all.
func (b *enumBlock) unlocatedTables() (warnings []load.Fault) {
	zones := zone.NewCatalog(b.EnumZones())
	for _, setting := range b.settings {
		snapshot, _ := zones.Find(setting.Origin)
		if snapshot == nil || len(setting.Tables) == 0 {
			continue
		}
		for _, holding := range snapshot.Holdings() {
			if !holding.Source.IsTable() || holding.Sample == 0 || int(holding.Source) >= len(setting.Tables) {
				continue
			}
			if message := check.Unlocated(zones, setting.Suffix, holding.Label, holding.Sample); message != "" {
				warnings = append(warnings, setting.Tables[holding.Source].Place.Faultf("%s", message))
			}
		}
	}
	return withoutRepeats(warnings)
}
