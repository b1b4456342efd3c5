package zone

import (
	"iter"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
)

// hostIndex finds names by the data of their NS, A and AAAA records.
type hostIndex map[hostField][]key

type hostField struct {
	rrtype uint16
	data   string
}

// indexHosts is done at the first search, since most servers never get one.
func (l *Layer) indexHosts() {
	l.hosts = make(hostIndex)
	index := func(k key, s recordSet) bool {
		for r := range s.all {
			if t := r.rrtype(); t == dns.TypeNS || t == dns.TypeA || t == dns.TypeAAAA {
				field := hostField{t, r.data()}
				l.hosts[field] = append(l.hosts[field], k)
			}
		}
		return true
	}
	l.names.Scan(index)
	for i, t := range l.trees {
		l.numbers[i].All(func(number e164.Number, s recordSet) bool {
			_, plain := s.onlyNAPTRs()
			return plain || index(encodeNumber(l.suffix, t, number).key, s)
		})
	}
}

// owners yields the names that are served with this record.
func (s *Snapshot) owners(field hostField) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, source := range []Source{FromMaster, FromUpdates} {
			l := s.layer(source)
			l.hostsOnce.Do(l.indexHosts)
			for _, k := range l.hosts[field] {
				served, ok := s.sourceOf(s.decode(k), field.rrtype)
				if ok && served == source && !yield(k.String()) {
					return
				}
			}
		}
	}
}

// ServedBy yields the owners of the NS records that name host.
func (s *Snapshot) ServedBy(host string) iter.Seq[string] {
	k, ok := keyOf(host)
	if !ok {
		return func(func(string) bool) {}
	}
	return s.owners(hostField{dns.TypeNS, k.wire()})
}

// HostsAt returns the names that have address in an A or AAAA record.
func (s *Snapshot) HostsAt(address netip.Addr) []string {
	field := hostField{dns.TypeAAAA, string(address.AsSlice())}
	if address.Is4() {
		field.rrtype = dns.TypeA
	}
	return slices.Collect(s.owners(field))
}
