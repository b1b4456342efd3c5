package update

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/naptr"
	"github.com/dialtree/dialtree/internal/rdata"
	"github.com/dialtree/dialtree/internal/zone"
)

// Grant lets a TSIG key change the numbers under some prefixes.
type Grant struct {
	Key      string // in canonical form
	Label    string // "" for the tree that the zone's own name lies in
	Prefixes []e164.Number
}

// Refusal is why an update changes nothing.
type Refusal struct {
	Rcode  int
	Reason string
}

func refuse(rcode int, format string, args ...any) *Refusal {
	return &Refusal{rcode, fmt.Sprintf(format, args...)}
}

// Result is an accepted update.
type Result struct {
	Updates  *zone.Layer
	Changed  map[string][]zone.Record // by owner in wire form: its records and masks now
	Warnings []string
}

// Apply decides the update m, which was signed with key.
func Apply(s *zone.Snapshot, grants []Grant, key string, m *dns.Msg) (Result, *Refusal) {
	if !slices.ContainsFunc(grants, func(g Grant) bool { return g.Key == key }) {
		return Result{}, refuse(dns.RcodeRefused, "the key %q may change nothing in this zone", key)
	}
	if refusal := checkPrerequisites(s, m.Answer); refusal != nil {
		return Result{}, refusal
	}
	var result Result
	drafts := make(map[string]*pendingName)
	var operations []operation
	var checker naptr.Checker
	for _, rr := range m.Ns {
		op, refusal := readOperation(s, rr)
		if refusal != nil {
			return Result{}, refusal
		}
		entry, refusal := authorize(s, grants, key, op.name)
		// An update that a new position or delegation has stranded can still be withdrawn.
		if refusal == nil && (op.class == dns.ClassINET || len(s.Updates().Records(op.name)) == 0) {
			refusal = checkPlace(s, entry, op.name)
		}
		if refusal != nil {
			return Result{}, refusal
		}
		if op.class == dns.ClassINET && op.Type == dns.TypeNAPTR {
			for _, finding := range checker.Check([]byte(op.Data), entry.Number) {
				text := fmt.Sprintf("%s: NAPTR %s: %s", entry.Number, finding.Field, finding.Message)
				if finding.Fatal {
					return Result{}, refuse(dns.RcodeRefused, "%s", text)
				}
				result.Warnings = append(result.Warnings, text)
			}
		}
		if drafts[op.name] == nil {
			drafts[op.name] = newDraft(s, op)
		}
		drafts[op.name].adopt(op)
		operations = append(operations, op)
	}
	for _, op := range operations {
		if op.class != dns.ClassINET {
			drafts[op.name].delete(op)
		} else if !drafts[op.name].add(op.Record) {
			result.Warnings = append(result.Warnings, fmt.Sprintf("%s: the %s record is ignored, since a CNAME cannot "+
				"stand beside other records (RFC 2136 §3.4.2.2); delete the others first", op.name, dns.Type(op.Type)))
		}
	}
	return commit(s, drafts, result)
}

// An operation is one record of the update section. Its class says what to do.
type operation struct {
	zone.Record
	name  string
	class uint16
}

// readOperation is the prescan of RFC 2136 §3.4.1.
func readOperation(s *zone.Snapshot, rr dns.RR) (operation, *Refusal) {
	h := rr.Header()
	op := operation{name: dns.CanonicalName(h.Name), class: h.Class}
	if !dns.IsSubDomain(s.Origin(), op.name) {
		return op, refuse(dns.RcodeNotZone, "%s is outside the zone", op.name)
	}
	var valid bool
	switch h.Class {
	case dns.ClassINET:
		valid = !dnswire.IsMetaType(h.Rrtype) && h.Rdlength > 0
	case dns.ClassNONE:
		valid = !dnswire.IsMetaType(h.Rrtype) && h.Ttl == 0
	case dns.ClassANY:
		valid = (!dnswire.IsMetaType(h.Rrtype) || h.Rrtype == dns.TypeANY) && h.Ttl == 0 && h.Rdlength == 0
	}
	var err error
	if op.Record, err = canonical(rr); !valid || err != nil {
		return op, refuse(dns.RcodeFormatError, "%s: the class, type, TTL and data do not go together", op.name)
	}
	if h.Class == dns.ClassINET {
		if err := rdata.Check(op.Type, []byte(op.Data)); err != nil {
			return op, refuse(dns.RcodeFormatError, "%s: the %s record is not valid: %v", op.name, dns.Type(op.Type), err)
		}
	}
	switch h.Rrtype {
	case dns.TypeSOA, dns.TypeNS, dns.TypeDS, dns.TypeDNAME, // these reach past the number itself
		dns.TypeRRSIG, dns.TypeNSEC, dns.TypeNSEC3, dns.TypeNSEC3PARAM, dns.TypeDNSKEY:
		return op, refuse(dns.RcodeRefused, "%s: %s records belong in the master file", op.name, dns.Type(h.Rrtype))
	}
	return op, nil
}

// canonical returns rr in the form in which the zone holds records.
func canonical(rr dns.RR) (zone.Record, error) {
	h := *rr.Header()
	// miekg/dns reads the last field of URI and CAA as octets, but would pack it as text with escapes.
	var tail string
	switch typed := dns.Copy(rr).(type) {
	case *dns.URI:
		tail, typed.Target = typed.Target, ""
		rr = typed
	case *dns.CAA:
		tail, typed.Value = typed.Value, ""
		rr = typed
	}
	if h.Rdlength == 0 {
		rr = &dns.ANY{Hdr: h}
	}
	record, err := dnswire.FromRR(rr)
	if err != nil {
		return record, err
	}
	record.Data += tail
	if !rdata.Compressible(h.Rrtype) && len(record.Data) != int(h.Rdlength) {
		return record, errors.New("the data does not read back as it was sent")
	}
	return record.Canonical()
}

func authorize(s *zone.Snapshot, grants []Grant, key, name string) (zone.Entry, *Refusal) {
	entry, ok := s.Locate(name)
	if !ok {
		return entry, refuse(dns.RcodeRefused, "%s is not the name of a number", name)
	}
	granted := slices.ContainsFunc(grants, func(g Grant) bool {
		label := g.Label
		if label == "" {
			label = s.Label()
		}
		return g.Key == key && label == entry.Label && slices.ContainsFunc(g.Prefixes, entry.Number.HasPrefix)
	})
	if !granted {
		return entry, refuse(dns.RcodeRefused, "%s (%s) is not among the numbers of the key %q", name, entry.Number, key)
	}
	return entry, nil
}

// checkPlace refuses a name at which no resolver would find the number's records.
func checkPlace(s *zone.Snapshot, entry zone.Entry, name string) *Refusal {
	if entry.Label != "" && !isInPosition(s, entry, name) {
		return refuse(dns.RcodeRefused, "%s is no number of the branch, whose label goes in after %d digits", name,
			s.Position(entry.Label, entry.Number))
	}
	fixed := slices.ContainsFunc(s.Master().Records(name), func(r zone.Record) bool {
		return r.Type == dns.TypeNS || r.Type == dns.TypeDNAME || r.Type == dns.TypeSOA // The apex may lack NS.
	})
	if fixed || s.Presence(name) == zone.Elsewhere {
		return refuse(dns.RcodeRefused, "%s is the zone's top, or at or below NS or DNAME records of the master file", name)
	}
	return nil
}

// Misplaced returns an updated name whose branch has moved to another position since, or "".
func Misplaced(s *zone.Snapshot) string {
	checked := make(map[string]bool) // by country code and the top of the branch
	for record := range s.Updates().All {
		name := record.Name()
		entry, ok := s.Locate(name)
		if !ok || entry.Label == "" {
			continue
		}
		if top := entry.Number.CountryCode().String() + strings.TrimLeft(name, "0123456789."); !checked[top] {
			checked[top] = true
			if !isInPosition(s, entry, name) {
				return name
			}
		}
	}
	return ""
}

func isInPosition(s *zone.Snapshot, entry zone.Entry, name string) bool {
	position := s.Position(entry.Label, entry.Number)
	return entry.Number.Len() > position && entry.Number.BranchDomain(entry.Label, position, s.Suffix()) == name
}

func commit(s *zone.Snapshot, drafts map[string]*pendingName, result Result) (Result, *Refusal) {
	editor := s.Updates().Edit()
	result.Changed = make(map[string][]zone.Record)
	for name, d := range drafts {
		records, refusal := d.result()
		if refusal != nil {
			return Result{}, refusal
		}
		if sameRecords(d.before, records) {
			continue
		}
		editor.Clear(d.owner)
		for _, record := range records {
			if err := editor.Add(record); err != nil {
				return Result{}, refuse(dns.RcodeFormatError, "%s: %v", name, err)
			}
		}
		result.Changed[d.owner] = records
	}
	var err error
	if result.Updates, err = editor.Commit(); err != nil {
		return Result{}, refuse(dns.RcodeRefused, "%v", err)
	}
	return result, nil
}

// sameRecords compares two lists without repeats, in any order.
func sameRecords(a, b []zone.Record) bool {
	return len(a) == len(b) && !slices.ContainsFunc(a, func(r zone.Record) bool { return !slices.Contains(b, r) })
}
