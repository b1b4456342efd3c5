package resolver

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"
)

// maxAliases is the length of the longest chain of CNAMEs and DNAMEs.
const maxAliases = 16

// Answer is what DNS holds for a name and a type.
type Answer struct {
	// Name is where the chain of aliases ends.
	Name    string
	Records []dns.RR
	// NoSuchName tells NXDOMAIN from a name with other data.
	NoSuchName bool
}

// Query returns the records of one type at name, through any aliases. An empty
// Answer means that a server has denied them; an error, that nothing is known.
func (s *Stub) Query(ctx context.Context, name string, qtype uint16) (Answer, error) {
	chain := []string{name}
	for {
		asked := chain[len(chain)-1]
		reply, err := s.ask(ctx, asked, qtype)
		if err == nil {
			chain, err = s.followAliases(reply, chain)
		}
		if err != nil {
			return Answer{}, fmt.Errorf("%s %s: %w", asked, dns.Type(qtype), err)
		}
		end := chain[len(chain)-1]
		answer := Answer{Name: end, Records: recordsAt(reply, end, qtype)}
		switch {
		case len(answer.Records) > 0:
			s.Tracef("%s %s: %d found", end, dns.Type(qtype), len(answer.Records))
			return answer, nil
		case denies(reply, end), end == asked && len(reply.Answer) == 0:
			answer.NoSuchName = reply.Rcode == dns.RcodeNameError
			s.Tracef("%s", answer.absence(qtype))
			return answer, nil
		case end == asked:
			return Answer{}, fmt.Errorf("%s %s: the reply holds only other names or types", asked, dns.Type(qtype))
		}
		// An authoritative server stops at the edge of its zone, which denies nothing.
	}
}

func (a Answer) absence(qtype uint16) string {
	if a.NoSuchName {
		return a.Name + " does not exist"
	}
	return fmt.Sprintf("%s has no %s record", a.Name, dns.Type(qtype))
}

func recordsAt(reply *dns.Msg, name string, qtype uint16) []dns.RR {
	var records []dns.RR
	for _, rr := range reply.Answer {
		if h := rr.Header(); h.Rrtype == qtype && h.Class == dns.ClassINET && sameName(h.Name, name) {
			records = append(records, rr)
		}
	}
	return records
}

// followAliases extends chain as far as reply leads.
func (s *Stub) followAliases(reply *dns.Msg, chain []string) ([]string, error) {
	for {
		name := chain[len(chain)-1]
		target, kind := aliasOf(reply, name)
		switch {
		case kind == dns.TypeNone:
			return chain, nil
		case !fitsDNS(target):
			return nil, fmt.Errorf("the %s for %s gives no valid name", dns.Type(kind), name)
		case slices.ContainsFunc(chain, func(seen string) bool { return sameName(seen, target) }):
			return nil, fmt.Errorf("the aliases loop back to %s", target)
		case len(chain) > maxAliases:
			return nil, fmt.Errorf("the chain has more than %d aliases", maxAliases)
		}
		s.Tracef("%s is an alias (%s) of %s", name, dns.Type(kind), target)
		chain = append(chain, target)
	}
}

// aliasOf prefers a DNAME to the CNAME that is synthesized from it, and may be missing.
func aliasOf(reply *dns.Msg, name string) (target string, kind uint16) {
	for _, rr := range reply.Answer {
		switch rr := rr.(type) {
		case *dns.DNAME:
			labels := dns.SplitDomainName(name)
			if kept := len(labels) - dns.CountLabel(rr.Hdr.Name); kept > 0 && dns.IsSubDomain(rr.Hdr.Name, name) {
				return strings.Join(labels[:kept], ".") + "." + strings.TrimPrefix(rr.Target, "."), dns.TypeDNAME
			}
		case *dns.CNAME:
			if sameName(rr.Hdr.Name, name) {
				target, kind = rr.Target, dns.TypeCNAME
			}
		}
	}
	return target, kind
}
