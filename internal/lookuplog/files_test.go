//go:build unix

package lookuplog

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/testenv"
)

var silent = logs.Logger{Info: func(string) {}, Warning: func(string) {}, Error: func(string) {}}

func TestAStalledLogKeepsItsMemoryBoundedAndCountsTheRest(t *testing.T) {
	path := filepath.Join(t.TempDir(), "pipe")
	testenv.Must(t, syscall.Mkfifo(path, 0o600))
	reader, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	testenv.Must(t, err)
	defer reader.Close()
	l, err := OpenLog(path, silent)
	testenv.Must(t, err)
	line := []byte(strings.Repeat("x", 9999) + "\n")
	const offered = 2 * maxChunks * chunkSize / 10000
	queued := 0
	for range offered {
		if l.queue(line) {
			queued++
		}
	}
	if size := queued * len(line); size > (maxChunks+3)*chunkSize || size < maxChunks*chunkSize/2 {
		t.Errorf("%d octets wait", size)
	}
	l.Write(&clients.Entry{Lookup: clients.Lookup{Routes: []string{string(line)}}}, nil)
	if l.dropped.Load() != 1 {
		t.Errorf("%d lines are counted as dropped, want 1", l.dropped.Load())
	}
	got := make([]byte, queued*len(line))
	_, err = io.ReadFull(reader, got)
	if err != nil || bytes.Count(got, line) != queued {
		t.Errorf("of %d lines, %d arrive: %v", queued, bytes.Count(got, line), err)
	}
	l.Close()
}

func TestLogEndsALineThatAKillHasCut(t *testing.T) {
	path := filepath.Join(testenv.Dir(t, testenv.Files{"log": `{"time":"20`}), "log")
	l, err := OpenLog(path, silent)
	testenv.Must(t, err)
	l.queue([]byte("{}\n"))
	l.Close()
	if got := testenv.Read(t, path); got != `{"time":"20`+"\n{}\n" {
		t.Errorf("the file has %q", got)
	}
}

func TestUsageKeepsItsCountsUntilTheyAreWritten(t *testing.T) {
	path := filepath.Join(t.TempDir(), "usage.csv")
	u := &Usage{path: path, log: silent, written: map[clients.BillItem]uint64{}}
	gate := clients.NewGate(new(clients.Roster).List(), clients.Strangers{Verdict: clients.Refuse}, nil)
	gate.SetRecords(clients.Records{Bill: &u.Bill})
	askAndFlush := func(lookups int, wantFailing bool) {
		t.Helper()
		gate.Admit(clients.Request{Front: clients.FrontOf("test", clients.SIP), Lookups: lookups})
		if u.flush(false); u.failing.Load() != wantFailing {
			t.Fatalf("failing is %v", !wantFailing)
		}
	}
	testenv.Must(t, os.Mkdir(path, 0o700))
	askAndFlush(3, true)
	testenv.Must(t, os.Remove(path))
	askAndFlush(4, false)
	askAndFlush(0, false)
	askAndFlush(5, false)
	want := "^" + usageHeader + `\S+Z,others,sip,refused,7\n\S+Z,others,sip,refused,5\n$`
	if got := testenv.Read(t, path); !regexp.MustCompile(want).MatchString(got) {
		t.Errorf("the file has\n%s", got)
	}
}

func TestUsageGoesOnAfterWhatACrashLeaves(t *testing.T) {
	const row = "2026-03-02T12:04:10Z,alpha,dns,found,12\n"
	zeros := strings.Repeat("\x00", 3*blockSize)
	for found, kept := range map[string]string{
		"":                           usageHeader,
		"time,cli":                   usageHeader,
		zeros:                        usageHeader,
		row:                          row,
		usageHeader + row + row[:38]: usageHeader + row,
		usageHeader + row + zeros:    usageHeader + row,
		"\uFEFF" + usageHeader + row: "\uFEFF" + usageHeader + row,
	} {
		u := &Usage{path: filepath.Join(testenv.Dir(t, testenv.Files{"u": found}), "u"), log: silent}
		_, err := u.appendRows([]byte(row))
		if got := testenv.Read(t, u.path); err != nil || got != kept+row {
			t.Errorf("%.120q has become %.120q, %v", found, got, err)
		}
	}
}
