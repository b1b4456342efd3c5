package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const (
	colPlainRatio = "load ÷ plain"
	colIXFR       = "s until IXFR"

	changedRows = 10_000
)

// selection loads one table plainly, and again with each row passing a `where` and a `join`.
func selection(b *bench) error {
	data := dataset{portedTable, b.sizes[len(b.sizes)-1]}
	t := b.table("Picking and joining "+data.label(), colLoad, colPlainRatio, colMemory, colPeak)
	operators, path := "code,operator\n", filepath.Join(b.dataDir, "operators.csv")
	for code := range carriers {
		operators += fmt.Sprintf("%02d,Operator %[1]d\n", code)
	}
	if err := daemon.ReplaceFile(path, operators); err != nil {
		return err
	}
	defer os.Remove(path)
	rows := []struct{ label, lines string }{
		{"plain", ""},
		{"where with join", fmt.Sprintf("where {carrier} not reserved\njoin %q {carrier}\n", path)},
		{"where matches with join", fmt.Sprintf("where {carrier} matches ^[0-9]+$\njoin %q {carrier}\n", path)},
		{"latest", "latest\n"},
	}
	for range b.loads {
		for _, r := range rows {
			if err := b.loadOnce(t.row(r.label), setup{kind: chain, data: data, tableLines: r.lines}); err != nil {
				return err
			}
		}
	}
	t.addRatios(colPlainRatio, colLoad, "plain")
	return nil
}

// changes drops files of changes beside a large table. The times include the second for which a file must rest.
func changes(b *bench) error {
	data := dataset{portedTable, b.sizes[len(b.sizes)-1]}
	rows := min(changedRows, data.size)
	t := b.table(fmt.Sprintf("%d changed rows over %s", rows, data.label()), colVisible, colIXFR, colMemory)
	s, dir, err := b.startFeed(data, "")
	defer os.RemoveAll(dir)
	if err != nil {
		return err
	}
	r := t.row(chain.label)
	for day := 1; day <= b.runs; day++ {
		if err := s.changeOnce(r, dir, day, rows); err != nil {
			return err
		}
	}
	s.settle()
	r.add(colMemory, s.memory())
	return nil
}

// startFeed serves data with the changes day-*.csv in a new folder, which the caller must remove.
func (b *bench) startFeed(data dataset, tableLines string) (_ *server, dir string, err error) {
	if dir, err = os.MkdirTemp(b.dataDir, "changes"); err != nil {
		return nil, "", err
	}
	s, err := b.start(setup{
		kind: chain, data: data, tableLines: fmt.Sprintf("changes %q\n%s", filepath.Join(dir, "day-*.csv"), tableLines),
		properties: "reload 10ms\nstate state", plugins: "transfer {\nto *\n}",
	})
	return s, dir, err
}

// rangeChanges drops files of ranges beside a large table under `precedence newest`. The ranges take over the
// single numbers inside them, and split those of the days before. The times include the second of rest.
func rangeChanges(b *bench) error {
	data := dataset{portedTable, b.sizes[len(b.sizes)-1]}
	t := b.table(fmt.Sprintf("%d changed ranges over %s", changedRows, data.label()), colVisible, colMemory)
	for _, width := range []int{100, 10_000} {
		s, dir, err := b.startFeed(data, "precedence newest\n")
		if err == nil {
			err = s.changeRanges(t.row(figure(float64(width))+" numbers each"), dir, b.runs, width)
		}
		b.stopAll()
		if err := errors.Join(err, os.RemoveAll(dir)); err != nil {
			return err
		}
	}
	return nil
}

func (s *server) changeRanges(r *row, dir string, days, width int) error {
	for day := 1; day <= days; day++ {
		firstOf := func(i int) int { return 436e9 + int(mix(uint64(day*changedRows+i))%uint64(1e9-width)) }
		head := fmt.Sprintf("first,last,carrier\n+431111111,%s", markerRow(day))
		s.settle()
		path := filepath.Join(dir, fmt.Sprintf("day-%d.csv", day))
		err := writeRows(path, head, changedRows, func(b []byte, i int) []byte {
			return fmt.Appendf(b, "+%d,+%d,-day%d\n", firstOf(i), firstOf(i)+width-1, day)
		})
		if err != nil {
			return err
		}
		began := time.Now()
		if err := s.awaitMarker(day, time.Minute); err != nil {
			return err
		}
		r.add(colVisible, time.Since(began).Seconds())
		last := e164.MustParse(strconv.Itoa(firstOf(changedRows - 1)))
		if !s.answers(last.Domain("e164.arpa."), fmt.Sprintf("@carrier-day%d.", day)) {
			return fmt.Errorf("the last range of day %d is not served", day)
		}
	}
	s.settle()
	r.add(colMemory, s.memory())
	return nil
}

func (s *server) changeOnce(r *row, dir string, day, rows int) error {
	var text strings.Builder
	text.WriteString(s.data.head() + markerRow(day))
	for i := range rows {
		fmt.Fprintf(&text, "+%s,-day%d\n", s.data.digitsOf((day*rows+i)%s.data.size), day)
	}
	serial, err := daemon.Serial(s.address, origin)
	if err != nil {
		return err
	}
	if err := daemon.ReplaceFile(filepath.Join(dir, fmt.Sprintf("day-%d.csv", day)), text.String()); err != nil {
		return err
	}
	began := time.Now()
	if err := s.awaitMarker(day, time.Minute); err != nil {
		return err
	}
	r.add(colVisible, time.Since(began).Seconds())

	envelopes, err := new(dns.Transfer).In(new(dns.Msg).SetIxfr(origin, serial, ".", "."), s.address)
	if err != nil {
		return err
	}
	records := 0
	for envelope := range envelopes {
		records, err = records+len(envelope.RR), errors.Join(err, envelope.Error)
	}
	r.add(colIXFR, time.Since(began).Seconds())
	const besides = 6 // These are four SOAs, and the marker's old and new rule.
	if err == nil && (records < 2*rows || records > 2*rows+besides) {
		err = fmt.Errorf("the IXFR for %d changed rows has %d records", rows, records)
	}
	return err
}
