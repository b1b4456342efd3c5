package main

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"
)

const (
	colPeakOfTarget = "peak ÷ (2 × memory + 30 MB)"
	colWaitingRow   = "bytes a waiting row"
	colDueDelay     = "s late"

	timedHead = "number,carrier,time\n"
)

// writeRows puts a header and count rows at path in one step.
func writeRows(path, head string, count int, appendRow func(b []byte, i int) []byte) error {
	file, err := os.Create(path + ".new")
	if err != nil {
		return err
	}
	w := bufio.NewWriterSize(file, 1<<20)
	_, _ = w.WriteString(head) // Flush reports the first error.
	for i := range count {
		_, _ = w.Write(appendRow(w.AvailableBuffer(), i))
	}
	if err := errors.Join(w.Flush(), file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

// appendPort appends a row that gives the i-th number another carrier. at may be zero.
func appendPort(b []byte, i int, at time.Time) []byte {
	digits := digitsOf(i)
	b = appendCarrier(append(append(append(b, '+'), digits[:]...), ','), i+1)
	if !at.IsZero() {
		b = at.UTC().AppendFormat(append(b, ','), time.DateTime)
	}
	return append(b, '\n')
}

// pastTime is a second of twenty years, so that hardly two rows have the same.
func pastTime(i int) time.Time {
	const twentyYears = 20 * 365 * 86400
	return time.Date(2005, time.January, 1, 0, 0, int(mix(uint64(i))%twentyYears), 0, time.UTC)
}

// writeFeeds writes the files that feedStart reads, for a dump of size rows.
func writeFeeds(dir string, size int) error {
	const days = 30
	var failures []error
	write := func(name, head string, count int, appendRow func([]byte, int) []byte) {
		failures = append(failures, writeRows(filepath.Join(dir, name), head, count, appendRow))
	}
	for day := range days {
		// Each day has half new numbers, and half numbers that have been ported before.
		write(fmt.Sprintf("day-%d.csv", day), timedHead, size/100, func(b []byte, i int) []byte {
			return appendPort(b, i%2*size+day*size/100+i, time.Date(2025, time.June, 1+day, 0, 0, i%86400, 0, time.UTC))
		})
	}
	write("all.csv", "number,carrier\n", size/2, func(b []byte, i int) []byte { return appendPort(b, 3*i, time.Time{}) })
	write("future.csv", timedHead, size/10, func(b []byte, i int) []byte {
		return appendPort(b, i, pastTime(i).AddDate(70, 0, 0))
	})
	write("history.csv", timedHead, size, func(b []byte, i int) []byte { return appendPort(b, i, pastTime(i)) })
	return errors.Join(failures...)
}

// feedStart starts a server on each kind of feed that makes a start costly.
func feedStart(b *bench) error {
	data := dataset{portedTable, b.sizes[len(b.sizes)-1]}
	t := b.table("Starting a feed of "+data.label(), colLoad, colMemory, colPeak, colPeakOfTarget, colWaitingRow)
	dir, err := os.MkdirTemp(b.dataDir, "feeds")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if err := writeFeeds(dir, data.size); err != nil {
		return err
	}
	changesIn := func(glob string) string { return fmt.Sprintf("changes %q\n", filepath.Join(dir, glob)) }
	const timed, plain = "effective {time}\n", "the dump alone"
	history, waiting := filepath.Join(dir, "history.csv"), sizeText(data.size/10)+" rows for the future"
	for _, feed := range []struct{ label, dump, lines string }{
		{plain, "", ""},
		{"30 files of " + sizeText(data.size/100) + " changes", "", changesIn("day-*.csv")},
		{"one file of " + sizeText(data.size/2) + " changes", "", changesIn("all.csv")},
		{waiting, "", changesIn("future.csv") + timed},
		{"a past time in each row", history, timed},
		{"the same with the 30 files, newest", history, changesIn("day-*.csv") + timed + "precedence newest\n"},
	} {
		s, err := b.start(setup{kind: fastpath, data: data, path: feed.dump, tableLines: feed.lines})
		if err != nil {
			return err
		}
		r := t.row(feed.label)
		s.addLoad(r)
		b.stop(s)
		r.add(colPeakOfTarget, r.median(colPeak)/(2*r.median(colMemory)+30))
	}
	further := t.row(waiting).median(colMemory) - t.row(plain).median(colMemory)
	t.row(waiting).add(colWaitingRow, further*1e6/float64(data.size/10))
	return nil
}

// feedDue announces a tenth of a table's numbers for one and the same second.
func feedDue(b *bench) error {
	data := dataset{portedTable, b.sizes[len(b.sizes)-1]}
	rows := data.size / 10
	t := b.table(fmt.Sprintf("%s rows fall due over %s", sizeText(rows), data.label()), colDueDelay, colPeak)
	s, dir, err := b.startFeed(data, "effective {time}\n")
	defer os.RemoveAll(dir)
	if err != nil {
		return err
	}
	// The file must have been read by then.
	due := time.Now().Add(4*time.Second + s.loadTime*3).Truncate(time.Second)
	marker := markerRow(1)
	head := timedHead + marker[:len(marker)-1] + "," + due.UTC().Format(time.DateTime) + "\n"
	announce := func(b []byte, i int) []byte { return appendPort(b, i, due) }
	if err := writeRows(filepath.Join(dir, "day-1.csv"), head, rows, announce); err != nil {
		return err
	}
	time.Sleep(time.Until(due))
	if err := s.awaitMarker(1, time.Minute); err != nil {
		return err
	}
	r := t.row(chain.label)
	r.add(colDueDelay, time.Since(due).Seconds())
	r.add(colPeak, s.peakMemory())
	return nil
}
