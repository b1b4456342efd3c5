package chain

import (
	"reflect"
	"slices"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"
)

// CoreDNS has no call that tells which names a plugin answers for.

// AnswersWithin reports whether handler makes answers of its own, and is set up to do so for some names of a zone.
func AnswersWithin(handler plugin.Handler, origin string) bool {
	return slices.ContainsFunc(answeredZones(handler), func(zone string) bool {
		return dns.IsSubDomain(zone, origin) || dns.IsSubDomain(origin, zone)
	})
}

// zoneFields names the exported field in which each plugin that makes answers of its own keeps its zones. To import
// those plugins would register their directives, and a fork of CoreDNS may have put its own in their place.
var zoneFields = map[string]string{"hosts": "Origins", "template": "Zones", "autopath": "Zones", "dynupdate": "Zone"}

// answeredZones returns the zones in which handler, which may be nil, makes answers of its own.
func answeredZones(handler plugin.Handler) []string {
	if handler == nil || zoneFields[handler.Name()] == "" {
		return nil
	}
	settings := reflect.Indirect(reflect.ValueOf(handler))
	if settings.Kind() != reflect.Struct {
		return nil
	}
	field := settings.FieldByName(zoneFields[handler.Name()])
	if !field.IsValid() {
		return nil
	}
	if zone, isOne := reflect.TypeAssert[string](field); isOne {
		return []string{zone}
	}
	zones, _ := reflect.TypeAssert[[]string](field)
	return zones
}

// StockUpdater returns the server block's dynupdate plugin if it has that zone, and else nil.
func StockUpdater(block *dnsserver.Config, origin string) plugin.Handler {
	if updater := block.Handler("dynupdate"); slices.Contains(answeredZones(updater), origin) {
		return updater
	}
	return nil
}
