package coredns

import (
	"slices"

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

// Counters returns the series that the prometheus plugin would count an answer in,
// if it had passed that plugin on its way from the one named.
func Counters(server, zone, pluginName string, kind fastpath.Kind) []prometheus.Counter {
	family := "1"
	if kind.IPv6 {
		family = "2"
	}
	qtype := "other"
	if slices.Contains(labelledTypes, kind.Type) {
		qtype = dns.Type(kind.Type).String()
	}
	all := []prometheus.Counter{
		vars.RequestCount.WithLabelValues(server, zone, "", "udp", family, qtype),
		vars.ResponseRcode.WithLabelValues(server, zone, "", dns.RcodeToString[int(kind.Rcode)], pluginName),
	}
	if kind.DO {
		all = append(all, vars.RequestDo.WithLabelValues(server, zone, ""))
	}
	return all
}
