package zone

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/store"
)

const audienceOrigin = "4.e164.arpa."

var testAudiences = Audiences{"a": 1, "b": 2, "also b": 2}

// An audienceRow has a host for each audience, or "" if it has no record for that one.
type audienceRow struct {
	key   RowKey
	hosts [3]string
}

func randomAudienceRow(random *rand.Rand) (row audienceRow) {
	number := func(length int) e164.Number {
		n := digits("4")
		for range length {
			n = n.Append(byte(random.IntN(3)))
		}
		return n
	}
	length := 1 + random.IntN(3)
	first, last := number(length), number(length)
	row.key = []RowKey{
		{First: first, Last: first}, {First: first, Last: first, Open: true},
		{First: min(first, last), Last: max(first, last)},
	}[random.IntN(3)]
	for row.hosts == [3]string{} {
		for audience := range row.hosts {
			if random.IntN(2) == 0 {
				row.hosts[audience] = fmt.Sprint("host", random.IntN(4))
			}
		}
	}
	return row
}

func (r audienceRow) marked() (naptrs [][]byte) {
	for audience := range r.hosts {
		for _, data := range r.only(Audience(audience)) {
			naptrs = append(naptrs, Audience(audience).Mark(data))
		}
	}
	return naptrs
}

func (r audienceRow) only(audience Audience) [][]byte {
	if r.hosts[audience] == "" {
		return nil
	}
	return ruleData(r.hosts[audience])
}

// changedTable builds a table from the first half of rows, and brings in the others as edits where it can.
func changedTable(options TableOptions, rows []audienceRow, naptrsOf func(audienceRow) [][]byte) *Table {
	built := len(rows)
	if options.Editable || options.Replaceable {
		built /= 2
	}
	builder := NewTableBuilder(options)
	for _, row := range rows[:built] {
		if naptrs := naptrsOf(row); naptrs != nil {
			builder.Add(row.key, naptrs)
		} else if options.Latest {
			builder.Remove(row.key)
		}
	}
	table := must(builder.Build())
	for i, row := range rows[built:] {
		if options.Editable {
			table = table.Edit([]RowEdit{{row.key, naptrsOf(row), false}, {rows[i].key, naptrsOf(rows[i]), i%2 == 0}})
		} else {
			table = table.Replace(map[RowKey]RecordSet{row.key: NewPacker(table.options).Pack(row.key, naptrsOf(row))})
		}
		if i%3 == 0 {
			table = table.Merged()
		}
	}
	return table
}

// copiesOf returns a table, and what comes back when it is stored in each way.
func copiesOf(t *testing.T, table *Table) []*Table {
	var image bytes.Buffer
	w := store.NewImageWriter(&image)
	table.WriteImage(w)
	wantEqual(t, "writing the image", w.Flush(), nil)
	r := store.NewImageReader(&image, int64(image.Len()))
	copies := []*Table{table, ReadTable(r)}
	wantEqual(t, "reading the image", r.Finish(), nil)
	if table.options.Editable {
		builder := NewTableBuilder(table.options)
		for k, naptrs := range table.Rows {
			builder.Add(k, naptrs)
		}
		copies = append(copies, must(builder.Build()))
	}
	return copies
}

func TestEachClientSeesATableOfOnlyItsOwnRecords(t *testing.T) {
	master := build(t, audienceOrigin, "")
	names := []e164.Number{digits("4")}
	for i := 0; names[i].Len() < 5; i++ {
		names = append(names, names[i].Append(0), names[i].Append(1), names[i].Append(2))
	}
	for seed := range 48 {
		random := rand.New(rand.NewPCG(uint64(seed), 0))
		rows := make([]audienceRow, 2+random.IntN(14))
		for i := range rows {
			rows[i] = randomAudienceRow(random)
		}
		options := []TableOptions{{}, {Latest: true}, {Editable: true}, {Replaceable: true}}[seed%4]
		shared := options
		shared.Audiences = testAudiences
		for _, table := range copiesOf(t, changedTable(shared, rows, audienceRow.marked)) {
			zones := map[string]Provider{audienceOrigin: New(master, []*Table{table}, nil)}
			catalog := NewClientCatalog(zones, []string{"a", "b", "also b"})
			for _, client := range []string{"", "a", "also b", "without lines"} {
				own := changedTable(options, rows, func(r audienceRow) [][]byte { return r.only(testAudiences[client]) })
				alone := New(master, []*Table{own}, nil)
				seen, _ := catalog.For(client).Find(audienceOrigin)
				wantEqual(t, fmt.Sprintf("seed %d: the entries of %q", seed, client), seen.TableEntries(), alone.TableEntries())
				reference := serve(alone)
				for _, number := range names {
					name := number.Domain("e164.arpa.")
					got, want := catalog.For(client).Query(name, dns.TypeNAPTR), reference.Query(name, dns.TypeNAPTR)
					if got.String() != want.String() {
						t.Fatalf("seed %d, rows %v: %q gets\n%v\nin place of\n%v", seed, rows, client, got, want)
					}
				}
			}
		}
	}
}

func TestAViewPassesOverLongRunsOfOthersNumbers(t *testing.T) {
	const count = 8 * minGap
	random := rand.New(rand.NewPCG(1, 0))
	numberAt := func(i int) e164.Number { return digits(fmt.Sprint(410000 + i)) }
	own := map[int]bool{3: true, 5 * minGap: true}
	rowAt := func(i int) (RowKey, [][]byte) {
		row := audienceRow{hosts: [3]string{"everybody"}}
		if own[i] {
			row.hosts[1] = "a"
		}
		return RowKey{First: numberAt(i), Last: numberAt(i)}, row.marked()
	}
	builder := NewTableBuilder(TableOptions{Replaceable: true, Audiences: testAudiences})
	for i := range count {
		builder.Add(rowAt(i))
	}
	table := must(builder.Build())
	wantEqual(t, "gaps", len(table.seenBy("a").singles.filter.gaps), 2)
	for range 12 {
		view, next := table.seenBy("a"), store.End
		wantEqual(t, "numbers", view.singles.Len(), len(own))
		for i := count - 1; i >= 0; i-- {
			if own[i] {
				next = numberAt(i)
			}
			wantEqual(t, fmt.Sprint("the next number from ", numberAt(i)), view.singles.Next(numberAt(i)), next)
		}
		changes := map[RowKey]RecordSet{}
		for _, i := range []int{3, 4 + random.IntN(count/2), count - 1 - random.IntN(4)} {
			if own[i] {
				delete(own, i)
			} else {
				own[i] = true
			}
			k, naptrs := rowAt(i)
			changes[k] = NewPacker(table.options).Pack(k, naptrs)
		}
		table = table.Replace(changes)
	}
}
