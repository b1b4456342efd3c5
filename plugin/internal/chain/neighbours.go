package chain

import (
	"slices"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/autopath"
	"github.com/coredns/coredns/plugin/dynupdate"
	"github.com/coredns/coredns/plugin/hosts"
	"github.com/coredns/coredns/plugin/template"
	"github.com/miekg/dns"
)

// CoreDNS has no call that tells which names a plugin answers for.

// AnswersWithin reports whether handler makes answers of its own, and is set up to do so for some names of a zone.
func AnswersWithin(handler plugin.Handler, origin string) bool {
	return slices.ContainsFunc(answeredZones(handler), func(zone string) bool {
		return dns.IsSubDomain(zone, origin) || dns.IsSubDomain(origin, zone)
	})
}

// answeredZones returns the zones in which handler, which may be nil, makes answers of its own.
func answeredZones(handler plugin.Handler) []string {
	switch stock := handler.(type) {
	case hosts.Hosts:
		return stock.Origins
	case template.Handler:
		return stock.Zones
	case *autopath.AutoPath:
		return stock.Zones
	case *dynupdate.DynUpdate:
		return []string{stock.Zone}
	}
	return nil
}

// StockUpdater returns the block's dynupdate plugin if it has that zone, and else nil.
func StockUpdater(block *dnsserver.Config, origin string) plugin.Handler {
	if updater, ok := block.Handler("dynupdate").(*dynupdate.DynUpdate); ok && updater.Zone == origin {
		return updater
	}
	return nil
}
