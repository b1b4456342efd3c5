package coredns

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
	var zones []string
	switch stock := handler.(type) {
	case hosts.Hosts:
		zones = stock.Origins
	case template.Handler:
		zones = stock.Zones
	case *autopath.AutoPath:
		zones = stock.Zones
	case *dynupdate.DynUpdate:
		zones = []string{stock.Zone}
	}
	return slices.ContainsFunc(zones, func(zone string) bool {
		return dns.IsSubDomain(zone, origin) || dns.IsSubDomain(origin, zone)
	})
}

// StockUpdater returns the block's dynupdate plugin if it has that zone, and else nil.
func StockUpdater(block *dnsserver.Config, origin string) plugin.Handler {
	if updater, ok := block.Handler("dynupdate").(*dynupdate.DynUpdate); ok && updater.Zone == origin {
		return updater
	}
	return nil
}
