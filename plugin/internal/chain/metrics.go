package chain

import (
	"slices"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/coredns/coredns/plugin/metrics/vars"
	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/dialtree/dialtree/internal/fastpath"
)

// labelledTypes are the ordinary types that the prometheus plugin does not count as "other". Its list is private.
var labelledTypes = []uint16{
	dns.TypeA, dns.TypeAAAA, dns.TypeANY, dns.TypeCNAME, dns.TypeHTTPS, dns.TypeMX, dns.TypeNS, dns.TypeNSEC,
	dns.TypeNSEC3, dns.TypePTR, dns.TypeRRSIG, dns.TypeSOA, dns.TypeSRV, dns.TypeSVCB, dns.TypeTXT,
}

// PluginLabel returns the plugin that prometheus credits with the replies of a server block. That
// is the plugin right after prometheus in the chain, whichever plugin has written them.
func PluginLabel(block *dnsserver.Config) string {
	m, ok := block.Handler("prometheus").(*metrics.Metrics)
	if !ok || m.Next == nil {
		return ""
	}
	return m.Next.Name()
}

// Meters returns the series that the prometheus plugin would record a query in, if it had passed that plugin.
func Meters(server, zone, pluginLabel string, kind fastpath.Kind) *fastpath.Meters {
	family := "1"
	if kind.IPv6 {
		family = "2"
	}
	qtype := "other"
	if slices.Contains(labelledTypes, kind.Type) {
		qtype = dns.Type(kind.Type).String()
	}
	if kind.Dropped {
		pluginLabel = "" // The plugin counts silence as NOERROR from nobody.
	}
	meters := &fastpath.Meters{
		Counters: []prometheus.Counter{
			vars.RequestCount.WithLabelValues(server, zone, "", "udp", family, qtype),
			vars.ResponseRcode.WithLabelValues(server, zone, "", dns.RcodeToString[int(kind.Rcode)], pluginLabel),
		},
		Duration:     vars.RequestDuration.WithLabelValues(server, zone, ""),
		RequestSize:  vars.RequestSize.WithLabelValues(server, zone, "", "udp"),
		ResponseSize: vars.ResponseSize.WithLabelValues(server, zone, "", "udp"),
	}
	if kind.DO {
		meters.Counters = append(meters.Counters, vars.RequestDo.WithLabelValues(server, zone, ""))
	}
	return meters
}
