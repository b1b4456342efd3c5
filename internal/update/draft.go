package update

import (
	"maps"
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/zone"
)

// A pendingName is one name while a message works on it. It holds only the types that updates
// have touched, so that later edits of the files still show in the others.
type pendingName struct {
	name, owner string // The owner is the name in wire form.

	before []zone.Record // the records in the layer of updates, including masks
	served []zone.Record
	filed  []zone.Record // the records in the master file
	wild   []zone.Record // the records that a wildcard of the master file has for the name

	records []zone.Record
	masked  map[uint16]bool // The master file's records of these types are deleted.

	modified, nameDeleted bool
	fromFormat1           bool
}

func newDraft(s *zone.Snapshot, op operation) *pendingName {
	d := &pendingName{
		name: op.name, owner: op.Owner, masked: make(map[uint16]bool),
		before: s.Updates().Records(op.name), served: s.WireRecords(op.name), filed: s.Master().Records(op.name),
		wild: s.WildcardRecords(op.name),
	}
	if len(d.served) == 0 {
		d.served = d.wild
	}
	for _, r := range d.before {
		rrtype, isMask := zone.MaskedType(r)
		switch {
		case !isMask:
			d.records = append(d.records, r)
		case rrtype != dns.TypeANY:
			d.masked[rrtype] = true
		default:
			// Format 1 hid the whole name. What that took from the master file stays deleted while the update lasts.
			d.fromFormat1 = true
			for _, filed := range d.filed {
				d.masked[filed.Type] = !hasType(d.before, filed.Type)
			}
		}
	}
	return d
}

func hasType(records []zone.Record, rrtype uint16) bool {
	return slices.ContainsFunc(records, func(r zone.Record) bool { return r.Type == rrtype })
}

func hasRoute(records []zone.Record) bool {
	return hasType(records, dns.TypeNAPTR) || hasType(records, dns.TypeCNAME)
}

// deletes reports whether op is a deletion that names r.
func (op operation) deletes(r zone.Record) bool {
	switch op.class {
	case dns.ClassANY:
		return op.Type == dns.TypeANY || op.Type == r.Type
	case dns.ClassNONE:
		return op.Type == r.Type && op.Data == r.Data
	}
	return false
}

// adopt copies into the draft each served RRset that op deletes from, so that the rest of it stays.
// It runs for the whole message before any operation is applied, so their order does not matter.
//
// Additions adopt nothing, since the new carrier's rule must not be served beside the old one's.
func (d *pendingName) adopt(op operation) {
	for _, named := range d.served {
		if !op.deletes(named) || hasType(d.records, named.Type) {
			continue
		}
		for _, r := range d.served {
			if r.Type == named.Type {
				d.records = append(d.records, r)
			}
		}
		d.masked[named.Type] = true
	}
}

// delete follows RFC 2136 §3.4.2.3 and §3.4.2.4.
func (d *pendingName) delete(op operation) {
	had := len(d.records)
	d.records = slices.DeleteFunc(d.records, op.deletes)
	d.modified = d.modified || len(d.records) < had
	if op.Type == dns.TypeANY {
		d.nameDeleted = true
		for _, r := range d.filed {
			d.masked[r.Type] = true
		}
	}
}

// add follows RFC 2136 §3.4.2.2. It reports false if that has the record ignored,
// because a CNAME would stand beside other records.
func (d *pendingName) add(added zone.Record) bool {
	isAlias := added.Type == dns.TypeCNAME
	if slices.ContainsFunc(d.records, func(r zone.Record) bool { return (r.Type == dns.TypeCNAME) != isAlias }) {
		return false
	}
	d.records = slices.DeleteFunc(d.records, func(r zone.Record) bool {
		return r.Type == added.Type && (isAlias || r.Data == added.Data)
	})
	for i := range d.records {
		if d.records[i].Type == added.Type {
			d.records[i].TTL = added.TTL
		}
	}
	d.records = append(d.records, added)
	d.modified = true
	return true
}

// result returns what the layer of updates is to hold at the name.
func (d *pendingName) result() ([]zone.Record, *Refusal) {
	if !d.modified {
		return d.before, nil
	}
	if d.fromFormat1 && len(d.records) == 0 {
		return nil, nil
	}
	// A mask is needed only for a type that the master file has and the updates lack. A table's
	// rule is never masked. Otherwise a deletion that is sent twice would also remove the route of
	// the number block around it.
	maps.DeleteFunc(d.masked, func(rrtype uint16, masked bool) bool {
		return !masked || !hasType(d.filed, rrtype) || hasType(d.records, rrtype)
	})
	isShown := func(r zone.Record) bool { return !d.masked[r.Type] }
	if len(d.records) == 0 && !slices.ContainsFunc(d.filed, isShown) {
		return nil, d.checkWithdrawal()
	}
	if refusal := d.checkRoute(); refusal != nil {
		return nil, refusal
	}
	records := slices.Clone(d.records)
	for _, rrtype := range slices.Sorted(maps.Keys(d.masked)) {
		records = append(records, zone.Mask(d.owner, rrtype))
	}
	return records, nil
}

// checkRoute refuses an update that leaves a name with records but no route, if those records would
// hide a route. A CNAME never shows through an update.
func (d *pendingName) checkRoute() *Refusal {
	hadNoRoute := len(d.served) > 0 && !hasRoute(d.served)
	switch {
	case len(d.records) == 0, hasRoute(d.records), hadNoRoute:
		return nil
	case hasType(d.filed, dns.TypeCNAME) && !d.masked[dns.TypeCNAME]:
		return refuse(dns.RcodeRefused, "%s has a CNAME in the master file, and a record without a NAPTR would take "+
			"the number's route away; keep such records at the CNAME's target, or delete the whole name first", d.name)
	case hasType(d.wild, dns.TypeCNAME):
		return refuse(dns.RcodeRefused, "%s is routed by a wildcard's CNAME, and a record without a NAPTR "+
			"would take that route away; give it a NAPTR too, or keep such records at the CNAME's target", d.name)
	}
	return nil
}

// checkWithdrawal is for a name of which nothing is left. An update cannot take a name out of the master file,
// so the deleted records would answer again. Only a deletion of the whole name asks for that.
func (d *pendingName) checkWithdrawal() *Refusal {
	switch {
	case len(d.filed) == 0, d.nameDeleted && len(d.before) > 0:
		return nil
	case len(d.before) > 0:
		return refuse(dns.RcodeRefused, "%s is in the master file, whose deleted records would answer again; "+
			"remove it there, or delete the whole name to take its updates back", d.name)
	}
	return refuse(dns.RcodeRefused, "%s is in the master file, which would go on answering; remove it there", d.name)
}
