package journal

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/zone"
)

// DraftTable encodes what differs between two versions of a table.
func (j *Journal) DraftTable(source Source, by string, changes *compare.TableChanges) *Draft {
	d := j.NewDraft(Header{
		Kind: Changed, Source: source, By: by,
		ClientsBefore: changes.Old().Contents().Options.Audiences,
		ClientsAfter:  changes.Next().Contents().Options.Audiences,
	})
	for c := range changes.Rows() {
		row := Row{Key: c.Key, Before: c.Before.NAPTRs(), After: c.After.NAPTRs(), InRange: c.Kind == zone.ListedRange}
		if !d.addRow(row) {
			return d
		}
	}
	for c := range changes.Spans() {
		if !d.addSpan(Span{Numbers: c.Key.Range(), Before: spanWinner(c.Before), After: spanWinner(c.After)}) {
			return d
		}
	}
	for key, isNew := range changes.Holes() {
		if !d.addHole(Hole{key, isNew}) {
			return d
		}
	}
	return d
}

func spanWinner(row compare.Row) zone.SpanWinner {
	if row.IsZero() {
		return zone.SpanWinner{}
	}
	return zone.SpanWinner{RowFirst: row.Key.First, Width: row.Key.Range().Count(), NAPTRs: row.NAPTRs()}
}

// DraftLayer encodes what differs between two versions of a master file or of the
// updates, in a zone whose numbers are encoded under suffix. It leaves out the owners in except.
func (j *Journal) DraftLayer(
	source Source, by, suffix string, changes *compare.LayerChanges, except ...string,
) *Draft {
	d := j.NewDraft(Header{Kind: Changed, Source: source, By: by})
	for c := range changes.Names() {
		name := Name{c.Owner, slices.DeleteFunc(c.Before, isRoutine), slices.DeleteFunc(c.After, isRoutine)}
		if slices.Equal(name.Before, name.After) || slices.Contains(except, name.Owner) {
			continue
		}
		if !d.addName(name, suffix) {
			break
		}
	}
	return d
}

// isRoutine reports whether a record routes no call and changes all the time, so that it would crowd out the rest.
func isRoutine(r zone.Record) bool {
	switch r.Type {
	case dns.TypeSOA, dns.TypeZONEMD, dns.TypeRRSIG, dns.TypeNSEC, dns.TypeNSEC3:
		return true
	}
	return false
}
