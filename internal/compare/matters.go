package compare

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
)

// RowOf returns the Row that has a key and records.
func RowOf(key zone.RowKey, records zone.RecordSet) Row { return Row{key, records} }

// maxProbed is the most records that RowMatters looks at for a range.
const maxProbed = 2000

// RowMatters reports whether any number would get other URIs if a table of s lacked the row with a key.
// Where that would change more than maxProbed records, it reports true without reading them.
func RowMatters(s *zone.Snapshot, table zone.Source, key zone.RowKey) bool {
	internals := zone.Internals{Snapshot: s}
	without := s.WithTable(int(table), internals.Tables()[table].Replace(map[zone.RowKey]zone.RecordSet{key: ""}))
	numbers := []e164.Number{key.First}
	if key.First != key.Last {
		delta, fits := Increment(s, without, Changes{}, maxProbed)
		if !fits {
			return true
		}
		for _, record := range slices.Concat(delta.Removed, delta.Added) {
			if number := s.Master().NameOf(record.Owner).Number; key.Covers(number) {
				numbers = append(numbers, number)
			}
		}
	}
	return slices.ContainsFunc(numbers, func(number e164.Number) bool {
		return slices.ContainsFunc(internals.Regions(table, number), func(r zone.Region) bool {
			if number.Len() < r.MinDigits {
				return false
			}
			name := s.NameOf(r.Tree, number)
			return !slices.Equal(urisAt(s, name), urisAt(without, name))
		})
	})
}

// urisAt goes by URIs, since a range and a single number get one route by other regexps.
func urisAt(s *zone.Snapshot, name zone.Name) []string {
	records := s.WireRecords(name.String())
	if records == nil {
		records = s.WildcardRecords(name.String())
	}
	var naptrs [][]byte
	for _, record := range records {
		if record.Type == dns.TypeNAPTR {
			naptrs = append(naptrs, []byte(record.Data))
		}
	}
	return urisOf(naptrs, name.Number)
}
