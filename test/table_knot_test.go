package test

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// The random tables keep to numbers of 15 digits at most that start with these
// 12, so that even an open prefix can be written out.
const tableStem = "431234567890"

type tableRow struct {
	table       int
	first, last string // after tableStem
	open        bool
	host        string
}

func (r tableRow) covers(tail string) bool {
	if r.open {
		return strings.HasPrefix(tail, r.first)
	}
	return len(tail) == len(r.first) && r.first <= tail && tail <= r.last
}

// breadth is lower for the row that wins.
func (r tableRow) breadth() int {
	if r.open {
		return 1e6 - len(r.first)
	}
	first, _ := strconv.Atoi(r.first)
	last, _ := strconv.Atoi(r.last)
	return last - first
}

func (r tableRow) line() string {
	switch block := strings.TrimRight(r.last, "9"); {
	case r.open:
		return fmt.Sprintf(",%s%s,,,%s\n", tableStem, r.first, r.host)
	case r.first == r.last:
		return fmt.Sprintf("+%s %s,,,,%s\n", tableStem, r.first, r.host)
	case r.first == block+strings.Repeat("0", len(r.last)-len(block)):
		return fmt.Sprintf("+%s%s%s,,,,%s\n", tableStem, block, strings.Repeat("x", len(r.last)-len(block)), r.host)
	}
	return fmt.Sprintf(",,00%s%s,+%s%s,%s\n", tableStem, r.first, tableStem, r.last, r.host)
}

func randomTableRows(random *rand.Rand) (rows []tableRow) {
	for i := range 40 {
		length := []int{1, 2, 2, 3, 3, 3}[random.IntN(6)]
		limit := int(math.Pow10(length))
		first := random.IntN(limit * 7 / 10)
		last := first
		kind := random.IntN(10)
		switch {
		case kind < 3:
			last = min(limit-1, first+random.IntN(20))
		case kind < 5 && length > 1:
			first, last = first/10*10, first/10*10+9
		}
		row := tableRow{
			table: i / 20, first: fmt.Sprintf("%0*d", length, first), last: fmt.Sprintf("%0*d", length, last), open: kind == 9,
		}
		if kind == 8 && i > 0 { // the same key again
			row = rows[random.IntN(i)]
			row.table = i / 20
		}
		row.host = fmt.Sprint("h", i)
		rows = append(rows, row)
	}
	return rows
}

// tableWinners is the naive model: the rows whose records a number gets.
func tableWinners(rows []tableRow, tail string) []tableRow {
	rows = slices.DeleteFunc(slices.Clone(rows), func(r tableRow) bool { return !r.covers(tail) })
	if len(rows) == 0 {
		return nil
	}
	slices.Reverse(rows)
	best := slices.MinFunc(rows, func(a, b tableRow) int { return cmp.Compare(a.breadth(), b.breadth()) })
	return slices.DeleteFunc(rows, func(r tableRow) bool { r.host = best.host; return r != best })
}

func tableTails() []string {
	tails := []string{""}
	for i := 0; len(tails[i]) < 3; i++ {
		for digit := range 10 {
			tails = append(tails, tails[i]+strconv.Itoa(digit))
		}
	}
	return tails
}

func TestTableAnswersAsKnotDoesWrittenOut(t *testing.T) {
	t.Parallel()
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			compareTableWithKnot(t, randomTableRows(rand.New(rand.NewPCG(seed, 3))), []string{"", "i"}[seed%2])
		})
	}
}

func compareTableWithKnot(t *testing.T, rows []tableRow, label string) {
	name := func(tail string) string {
		if label == "" {
			return tableName(tableStem + tail)
		}
		return testenv.Name(tableStem[2:]+tail, label+".3.4."+tableOrigin)
	}
	const own, delegated = "25", "38"
	master := tableApex + name(own) + " TXT own\n" + name(delegated) + " NS ns.example.org.\n*." + name("4") +
		" TXT wild\n"
	files, written := testenv.Files{"db": master, "0.csv": "number,prefix,first,last,host\n"}, master
	files["1.csv"] = files["0.csv"]
	for _, row := range rows {
		files[fmt.Sprint(row.table, ".csv")] += row.line()
	}
	writeOut := func(owner string, winners []tableRow) {
		for _, row := range winners {
			written += fmt.Sprintf(`%s %d NAPTR 100 10 "u" "E2U+sip" "!^(.*)$!sip:\\1@%s!" .`+"\n", owner,
				[]int{300, 60}[row.table], row.host)
		}
	}
	openRows := slices.DeleteFunc(slices.Clone(rows), func(r tableRow) bool { return !r.open })
	for _, tail := range tableTails() {
		if tail == own || strings.HasPrefix(tail, delegated) {
			continue
		}
		writeOut(name(tail), tableWinners(rows, tail))
		if len(tail) == 3 { // An open prefix also answers for an extension past 15 digits.
			writeOut("5."+name(tail), tableWinners(openRows, tail))
		}
	}
	s := testenv.Start(t, tableBlock(fmt.Sprintf("numbers 0.csv %s {\n%s\n}\nnumbers 1.csv %[1]s {\n%[2]s\nttl 60\n}",
		label, tableRule)), files)
	knot := testenv.StartPrimary(t, daemon.Knot, tableOrigin,
		strings.Replace(written, " 1 3600 ", fmt.Sprintf(" %d 3600 ", s.Serial(tableOrigin)), 1))

	for above := name(""); above != tableOrigin; _, above, _ = strings.Cut(above, ".") {
		testenv.Must(t, testenv.SameAnswer(s.Client, knot.Client, above, dns.TypeNAPTR))
	}
	for i, tail := range tableTails() {
		testenv.Must(t, testenv.SameAnswer(s.Client, knot.Client, name(tail), dns.TypeNAPTR))
		other := []string{"", "5.", "x."}[i%3] + name(tail)
		testenv.Must(t, testenv.SameAnswer(s.Client, knot.Client, other, []uint16{dns.TypeTXT, dns.TypeNAPTR}[i%2]))
	}
}
