package export_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/export"
	"github.com/dialtree/dialtree/internal/zone"
)

// A model is a small zone, which it can write out the slow and obvious way.
type model struct {
	random   *rand.Rand
	origin   string
	position int // of the label "c"
	master   map[string]string
	updates  map[string]string
	tables   [][]modelRow
	labels   []string
}

type modelRow struct {
	key  zone.RowKey
	host string
}

// modelDigits is the length of the longest row. The naive zone goes one deeper.
const modelDigits = 4

func (m *model) number(length int) e164.Number {
	n := digits("1")
	for n.Len() < length {
		n = n.Append(byte([]int{0, 1, 9, m.random.IntN(10)}[m.random.IntN(4)]))
	}
	return n
}

func (m *model) domain(label string, n e164.Number) (string, bool) {
	if label != "" && n.Len() < m.position {
		return "", false
	}
	name := n.BranchDomain(label, m.position, "e164.arpa.")
	return name, dns.IsSubDomain(m.origin, name)
}

func (m *model) label() string { return []string{"", "c"}[m.random.IntN(2)] }

func (m *model) host() string { return fmt.Sprint("h", m.random.IntN(1000)) }

func (m *model) row() modelRow {
	first := m.number(1 + m.random.IntN(modelDigits))
	other := m.number(first.Len())
	return modelRow{
		[]zone.RowKey{
			{First: first, Last: first}, {First: first, Last: first, Open: true},
			{First: min(first, other), Last: max(first, other)},
		}[m.random.IntN(3)], m.host(),
	}
}

func (m *model) name() (string, bool) {
	name, ok := m.domain(m.label(), m.number(2+m.random.IntN(modelDigits-1)))
	return name, ok && name != m.origin
}

func newModel(seed uint64) *model {
	m := &model{random: rand.New(rand.NewPCG(seed, 1)), master: map[string]string{}, updates: map[string]string{}}
	m.position = m.random.IntN(4)
	m.origin = []string{
		"e164.arpa.", "1.e164.arpa.", "1.1.e164.arpa.",
		digits("111").Prefix(m.position+m.random.IntN(2)).BranchDomain("c", m.position, "e164.arpa."),
	}[m.random.IntN(4)]
	for range m.random.IntN(5) {
		if name, ok := m.name(); ok {
			switch m.random.IntN(4) {
			case 0:
				m.master["*."+name] = rule(m.host())
			case 1:
				m.master[name] = "NS ns.example.net."
			default:
				m.master[name] = rule(m.host())
			}
		}
	}
	for range m.random.IntN(3) {
		if name, ok := m.name(); ok {
			m.updates[name] = rule(m.host())
		}
	}
	if seed%4 == 1 {
		m.master["*."+m.origin] = rule(m.host()) // Few updates would lie under a wildcard by chance.
	}
	for range 1 + m.random.IntN(3) {
		var rows []modelRow
		for range m.random.IntN(7) {
			rows = append(rows, m.row())
		}
		m.tables, m.labels = append(m.tables, rows), append(m.labels, m.label())
	}
	return m
}

func zoneText(records map[string]string) string {
	var text strings.Builder
	for name, data := range records {
		fmt.Fprintln(&text, name, data)
	}
	return text.String()
}

func (m *model) snapshot(t *testing.T, editable bool) *zone.Snapshot {
	var tables []*zone.Table
	for i, rows := range m.tables {
		b := zone.NewTableBuilder(zone.TableOptions{Label: m.labels[i], TTL: 60, Editable: editable})
		for _, row := range rows {
			b.Add(row.key, ruleData(row.host))
		}
		tables = append(tables, must(b.Build()))
	}
	s := zone.New(build(t, m.origin, zoneText(m.master)), tables, zone.Positions{{Label: "c"}: m.position})
	editor := s.Updates().Edit()
	for name, data := range m.updates {
		if err := editor.Add(record(name + " 60 " + data)); err != nil {
			t.Fatal(err)
		}
	}
	return s.WithUpdates(must(editor.Commit()))
}

// winner returns the hosts that the tables give n.
func (m *model) winner(label string, n e164.Number) (hosts []string) {
	var best modelRow
	bestWidth, bestTable := uint64(1<<63), -1
	for i, rows := range m.tables {
		for _, row := range rows {
			width := row.key.Range().Count()
			if row.key.Open {
				width = 1<<60 - uint64(row.key.First.Len())
			}
			if m.labels[i] == label && width <= bestWidth &&
				(row.key.Range().Contains(n) || row.key.Open && n.HasPrefix(row.key.First)) {
				best, bestWidth, bestTable = row, width, i
			}
		}
	}
	for i := 0; bestTable >= 0 && i < len(m.tables[bestTable]); i++ {
		if row := m.tables[bestTable][i]; row.key == best.key {
			hosts = append(hosts, row.host)
		}
	}
	return hosts
}

func (m *model) eachName(longest int, visit func(name, label string, n e164.Number)) {
	for length := 1; length <= longest; length++ {
		for n := range e164.Block(digits("1"), length).All {
			// Past the rows' length, all last digits are alike.
			if length > modelDigits && n.Digit(length-1) > 0 {
				continue
			}
			for _, label := range []string{"", "c"} {
				if name, ok := m.domain(label, n); ok {
					visit(name, label, n)
				}
			}
		}
	}
}

// writtenOut has every number as a name of its own, and no tables.
func (m *model) writtenOut(t *testing.T) *zone.Snapshot {
	listed := maps.Clone(m.master)
	for name, data := range m.updates {
		if !strings.HasPrefix(listed[name], "NS") {
			listed[name] = data
		}
	}
	b := zone.NewBuilder(m.origin, "unrelated.") // so that no name is stored as a number
	for r := range export.Of(zone.New(build(t, m.origin, zoneText(listed)), nil, nil)).All {
		_ = b.AddRecord(r)
	}
	_ = b.AddRecord(record(m.origin + " 3600 SOA ns.example.net. admin.example.net. 1 7200 900 1209600 300"))
	data := map[string][]byte{}
	m.eachName(modelDigits+1, func(name, label string, n e164.Number) {
		for _, host := range m.winner(label, n) {
			if data[host] == nil {
				data[host] = ruleData(host)[0]
			}
			if wire, _ := dnswire.PackName(nil, name); listed[name] == "" && name != m.origin {
				_ = b.Add(wire, dns.TypeNAPTR, 60, data[host])
			}
		}
	})
	return zone.New(must(b.Build()), nil, nil)
}

func exportedCopy(t *testing.T, s *zone.Snapshot) (*zone.Snapshot, map[zone.Record]bool) {
	b, records := zone.NewBuilder(s.Origin(), s.Suffix()), map[zone.Record]bool{}
	_ = b.AddRecord(s.SOA())
	for r := range export.Of(s).All {
		if records[r] {
			t.Fatalf("%v is exported twice", r.RR())
		}
		records[r] = true
		if err := b.AddRecord(r); err != nil {
			t.Fatal(err)
		}
	}
	return zone.New(must(b.Build()), nil, nil), records
}

func TestTablesAnswerAsTheWrittenOutZone(t *testing.T) {
	for seed := range uint64(60) {
		m := newModel(seed)
		s := m.snapshot(t, false)
		naive := m.writtenOut(t)
		exported, records := exportedCopy(t, s)
		ours, theirs, secondary := serve(s), serve(naive), serve(exported)
		bare := *m
		bare.updates = nil
		withoutUpdates := serve(bare.writtenOut(t))
		listed := map[string]bool{}
		m.eachName(modelDigits+1, func(name, label string, n e164.Number) {
			if n.Len() <= modelDigits && len(naive.Records(name)) > 0 && naive.Presence(name) == zone.Published &&
				n.Len() > m.position {
				listed[name] = true
			}
			if n.Len() >= modelDigits && m.random.IntN(4) > 0 {
				return
			}
			want := content(theirs.Query(name, dns.TypeNAPTR))
			// An update takes no other name's route away.
			if before := withoutUpdates.Query(name, dns.TypeNAPTR); len(before.Answer) > 0 && m.updates[name] == "" {
				want = content(before)
			}
			if got := content(ours.Query(name, dns.TypeNAPTR)); got != want {
				t.Fatalf("seed %d, %s:\n got %s\nwant %s\n%+v", seed, name, got, want, m)
			}
			if got := content(secondary.Query(name, dns.TypeNAPTR)); got != want && !m.isGuarded(label, n) {
				t.Fatalf("seed %d, exported %s:\n got %s\nwant %s\n%+v", seed, name, got, want, m)
			}
		})
		checkNumbers(t, seed, m, s, listed)
		count := uint64(len(records) + 1)
		if export.Of(s).Exceeds(count) && !s.HasCuts() || !export.Of(s).Exceeds(count-1) {
			t.Fatalf("seed %d: the limit is not exact at %d records", seed, count)
		}
	}
}

// isGuarded is the documented limit of wildcards: the name that guards an empty branch
// from a wildcard of the user tree exists at a secondary, where ours does not.
// It goes by the model alone, so that a fault in the product cannot excuse itself.
func (m *model) isGuarded(label string, n e164.Number) bool {
	if label == "" || n.Len() != m.position {
		return false
	}
	underUserPrefix := false
	for i, rows := range m.tables {
		for _, row := range rows {
			underUserPrefix = underUserPrefix || m.labels[i] == "" && row.key.Open && n.HasPrefix(row.key.First)
		}
	}
	top, _ := m.domain(label, n)
	branchIsEmpty := true
	for _, records := range []map[string]string{m.master, m.updates} {
		for name := range records {
			branchIsEmpty = branchIsEmpty && !dns.IsSubDomain(top, name)
		}
	}
	m.eachName(modelDigits, func(_, label string, number e164.Number) {
		if label != "" && number.HasPrefix(n) && len(m.winner(label, number)) > 0 {
			branchIsEmpty = false
		}
	})
	return underUserPrefix && branchIsEmpty
}

// checkNumbers compares the first number under each prefix of the rows' full length.
func checkNumbers(t *testing.T, seed uint64, m *model, s *zone.Snapshot, listed map[string]bool) {
	for prefix := range e164.Block(digits("1"), modelDigits).All {
		name, _ := m.domain("", prefix)
		first := ""
		for entry := range s.Numbers(prefix) {
			first = entry.Name
			break
		}
		if listed[name] != (first == name) {
			t.Fatalf("seed %d: the first number under %s is %q, but listed is %v", seed, prefix, first, listed[name])
		}
	}
}
