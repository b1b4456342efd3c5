package history

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/journal"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/resolver"
	"github.com/dialtree/dialtree/internal/zone"
)

const modelOrigin, modelSuffix = "3.4.e164.arpa.", "e164.arpa."

// A model is a small, sparse zone, in which one change often decides whether a wildcard answers for a neighbour.
type model struct {
	t               *testing.T
	random          *rand.Rand
	journal         *journal.Journal
	master, updates *zone.Layer
	tables          []*zone.Table
}

func (m *model) must(err error) {
	m.t.Helper()
	if err != nil {
		m.t.Fatal(err)
	}
}

// number returns +43 and so many more digits, each 1 or 2.
func (m *model) number(digits int) e164.Number {
	number, _ := e164.FromDigits("43")
	for range digits {
		number = number.Append(byte(1 + m.random.IntN(2)))
	}
	return number
}

func (m *model) name() string { return m.number(1 + m.random.IntN(4)).Domain(modelSuffix) }

func (m *model) rule() string {
	return fmt.Sprintf(`NAPTR 10 10 "u" "E2U+sip" "!^.*$!sip:%d@example.net!" .`, m.random.IntN(3))
}

func (m *model) record(text string) zone.Record {
	rr, err := dns.NewRR(text)
	m.must(err)
	record, err := dnswire.FromRR(rr)
	m.must(err)
	return record
}

func (m *model) newMaster() *zone.Layer {
	records := map[string]string{}
	for range m.random.IntN(5) {
		owner := m.name()
		if m.random.IntN(2) == 0 {
			owner = "*." + m.number(m.random.IntN(3)).Domain(modelSuffix)
		}
		choices := []string{m.rule(), m.rule(), m.rule(), "TXT x", "CNAME " + m.name(), `NAPTR 1 1 "" "" "" ` + m.name()}
		if !strings.HasPrefix(owner, "*") {
			choices = append(choices, "NS ns.example.net.")
		}
		records[owner] = choices[m.random.IntN(len(choices))]
	}
	b := zone.NewBuilder(modelOrigin, modelSuffix)
	m.must(b.AddRecord(m.record(modelOrigin + " SOA . . 1 1 1 1 1")))
	records[modelOrigin] = "NS ns.example.net."
	for owner, data := range records {
		m.must(b.AddRecord(m.record(owner + " " + data)))
	}
	layer, err := b.Build()
	m.must(err)
	return layer
}

func (m *model) newUpdates() *zone.Layer {
	b := zone.NewUpdatesBuilder(modelOrigin, modelSuffix)
	for range m.random.IntN(3) {
		record := m.record(m.name() + " " + []string{m.rule(), "TXT x"}[m.random.IntN(2)])
		if m.random.IntN(4) == 0 {
			record = zone.Mask(record.Owner, dns.TypeNAPTR)
		}
		m.must(b.AddRecord(record))
	}
	layer, err := b.BuildUpdates()
	m.must(err)
	return layer
}

func (m *model) newTable(audiences zone.Audiences) *zone.Table {
	b := zone.NewTableBuilder(zone.TableOptions{TTL: 60, Audiences: audiences})
	for range m.random.IntN(4) {
		digits := 2 + m.random.IntN(3)
		one, other := m.number(digits), m.number(digits)
		keys := []zone.RowKey{
			{First: one, Last: one}, {First: one, Last: one, Open: true}, {First: min(one, other), Last: max(one, other)},
		}
		audience := zone.Audience(m.random.IntN(audiences.Count()))
		b.Add(keys[m.random.IntN(3)], [][]byte{audience.Mark([]byte(m.record(". " + m.rule()).Data))})
	}
	table, err := b.Build()
	m.must(err)
	return table
}

// change replaces one source, and returns the journal's entry for that.
func (m *model) change() *journal.Draft {
	which := m.random.IntN(4)
	if which < len(m.tables) {
		old := m.tables[which]
		m.tables[which] = m.newTable(old.Contents().Options.Audiences)
		source := journal.Source{Role: journal.Table, ID: uint64(which)}
		return m.journal.DraftTable(source, "", compare.Tables(old, m.tables[which]))
	}
	layer, role, next := &m.master, journal.Master, m.newMaster()
	if which == 3 {
		layer, role, next = &m.updates, journal.Updates, m.newUpdates()
	}
	changes := compare.Layers(*layer, next)
	*layer = next
	return m.journal.DraftLayer(journal.Source{Role: role}, "", modelSuffix, changes)
}

func (m *model) archive() *Archive {
	s := zone.New(m.master, m.tables, nil).WithUpdates(m.updates)
	shared, err := resolver.New(nil, modelSuffix, nil)
	m.must(err)
	return &Archive{
		Catalog: zone.NewCatalog(map[string]zone.Provider{modelOrigin: s}), Resolver: shared,
		Resolve: func(r *resolver.Resolver, c *zone.Catalog, number e164.Number, label string) (resolver.Result, error) {
			return r.Over(c, nil).Resolve(context.Background(), number, label)
		},
		Moment: func(string) (journal.Moment, error) {
			return journal.Moment{View: m.journal.View(time.Now()), Snapshot: s, Tables: []uint64{0, 1}}, nil
		},
	}
}

var seeds = flag.Int("seeds", 40, "how many random zones are taken back")

func TestUndoingTheJournalGivesEachEarlierAnswer(t *testing.T) {
	t.Parallel()
	for seed := range uint64(*seeds) {
		m := &model{t: t, random: rand.New(rand.NewPCG(seed, 0))}
		fail := func(line string) { t.Error(line) }
		limits := journal.Limits{Age: journal.DefaultAge, Size: journal.DefaultSize}
		m.journal = journal.Open(t.TempDir(), journal.Position{}, limits, logs.Logger{Warning: fail, Error: fail})
		m.master, m.updates = m.newMaster(), m.newUpdates()
		m.tables = []*zone.Table{m.newTable(nil), m.newTable(zone.Audiences{"sbc": 1})}
		began := time.Now().Add(-time.Hour).Truncate(time.Second)
		var versions []*Archive // one for each second since began
		var drafts []*journal.Draft
		for step := range 12 {
			m.journal.Append(began.Add(time.Duration(step)*time.Second), drafts...)
			m.journal.Commit()
			versions = append(versions, m.archive())
			drafts = []*journal.Draft{m.change()}
		}
		for range 6 {
			if err := checkPast(versions, began, m.number(1+m.random.IntN(4))); err != nil {
				t.Fatalf("seed %d: %v", seed, err)
			}
		}
		m.must(m.journal.Close())
	}
}

// checkPast compares what the last version says of a number's past with what each version answered.
func checkPast(versions []*Archive, began time.Time, number e164.Number) error {
	present, q := versions[len(versions)-1], Question{Number: number}
	found, err := present.Changes(q)
	if err != nil {
		return err
	}
	var earlier []string
	for step, version := range versions {
		at := began.Add(time.Duration(step) * time.Second)
		result, err := version.Resolve(version.Resolver, version.Catalog, number, "")
		want := resolver.NewReport("", number, "", result, err)
		if got, err := present.At(q, at); err != nil || !reflect.DeepEqual(got.Report, want) {
			return fmt.Errorf("step %d: got %+v, %w; want %+v", step, got.Report, err, want)
		}
		uris := resolver.URIs(want.Routes)
		listed := slices.ContainsFunc(found.Changes, func(c Change) bool {
			return c.Time.Equal(at) && c.Exact && slices.Equal(c.Before, earlier) && slices.Equal(c.After, uris)
		})
		if step > 0 && !listed && !slices.Equal(earlier, uris) {
			return fmt.Errorf("step %d: %s went from %v to %v, but its history is %+v", step, number, earlier, uris, found)
		}
		earlier = uris
	}
	return nil
}
