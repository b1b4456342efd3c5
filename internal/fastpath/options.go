package fastpath

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/answer"
	"github.com/dialtree/dialtree/internal/cookie"
)

// checkedOptions are the EDNS options whose data miekg/dns may refuse, so that the chain answers
// FORMERR. All are rare in a query over UDP, and enum itself acts on EXPIRE. The client subnet is
// checked here.
var checkedOptions = []uint16{
	dns.EDNS0LLQ, dns.EDNS0UL, dns.EDNS0EXPIRE, dns.EDNS0TCPKEEPALIVE, dns.EDNS0EDE, dns.EDNS0REPORTING,
	dns.EDNS0ZONEVERSION,
}

// takesOptions reports whether the EDNS options are well-formed, and none is for the plugin chain to act on.
func (r *Route) takesOptions(options answer.Options) bool {
	for len(options) > 0 {
		code, data, rest, ok := options.Cut()
		if !ok || slices.Contains(checkedOptions, code) || slices.Contains(r.ChainOptions, code) {
			return false
		}
		if code == dns.EDNS0SUBNET && !isClientSubnet(data) || code == dns.EDNS0COOKIE && !cookie.WellFormed(data) {
			return false
		}
		options = rest
	}
	return true
}

// isClientSubnet reports whether data has the form that RFC 7871 §6 gives the option in a query.
func isClientSubnet(data []byte) bool {
	const (
		sourceBitsAt, scopeBitsAt, addressAt = 2, 3, 4
		familyIPv4, familyIPv6               = 1, 2
	)
	if len(data) < addressAt || data[scopeBitsAt] != 0 {
		return false
	}
	family, bits := uint16At(data, 0), int(data[sourceBitsAt])
	fitsFamily := family == familyIPv4 && bits <= 32 || family == familyIPv6 && bits <= 128
	return fitsFamily && len(data) == addressAt+(bits+7)/8
}
