package compare

import (
	"iter"
	"slices"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/naptr"
	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/zone"
)

// RowChange is what a table had for some numbers before, and what it has now.
type RowChange struct {
	Key zone.RowKey
	// Kind is ListedNumber, ListedRange or ListedPrefix. A piece of a range may have only one number.
	Kind          zone.ListingKind
	Before, After Row
}

// Row is a row of a table. The zero value stands for none. It points into its table's memory.
type Row struct {
	// Key is the row's key as it was written, which gives its rank.
	Key     zone.RowKey
	records zone.RecordSet
}

// IsZero reports whether there is no row.
func (r Row) IsZero() bool { return r.records == "" }

// NAPTRs returns a copy of the records for all audiences, as zone.TableBuilder.Add takes them.
func (r Row) NAPTRs() [][]byte { return r.records.NAPTRs(r.Key.First) }

// URIs returns the routes that Everybody gets for the row's first number, the preferred one first.
// A rule that yields no URI is given as in a master file.
func (r Row) URIs() []string { return urisOf(r.NAPTRs(), r.Key.First) }

func urisOf(naptrs [][]byte, number e164.Number) []string {
	var rules []naptr.Rule
	for _, marked := range naptrs {
		data, audience := zone.CutAudience(marked)
		if rule, ok := naptr.FromWire(data); ok && audience == zone.Everybody {
			rules = append(rules, rule)
		}
	}
	slices.SortStableFunc(rules, naptr.Compare)
	uris := make([]string, len(rules))
	for i, rule := range rules {
		var err error
		if uris[i], err = rule.Apply(number); err != nil {
			uris[i] = rule.String()
		}
	}
	return uris
}

func rowChanges(
	singles iter.Seq[numberDifference], ranges iter.Seq[rangeDifference], prefixes iter.Seq[numberDifference],
) iter.Seq[RowChange] {
	return func(yield func(RowChange) bool) {
		for d := range singles {
			if !yield(numberChange(d, zone.ListedNumber)) {
				return
			}
		}
		for d := range ranges {
			key := zone.RowKey{First: d.First, Last: d.Last}
			if !yield(RowChange{key, zone.ListedRange, rowOfSpan(d.Before), rowOfSpan(d.After)}) {
				return
			}
		}
		for d := range prefixes {
			if !yield(numberChange(d, zone.ListedPrefix)) {
				return
			}
		}
	}
}

func numberChange(d numberDifference, kind zone.ListingKind) RowChange {
	change := RowChange{Key: zone.RowKey{First: d.Number, Last: d.Number, Open: kind == zone.ListedPrefix}, Kind: kind}
	if d.Before != "" {
		change.Before = Row{change.Key, d.Before}
	}
	if d.After != "" {
		change.After = Row{change.Key, d.After}
	}
	return change
}

func rowOfSpan(span store.Span[zone.RecordSet]) Row {
	if span.Value == "" {
		return Row{}
	}
	written := span.Written()
	return Row{zone.RowKey{First: written.First, Last: written.Last}, span.Value}
}
