package daemon

import (
	"fmt"
	"testing"
)

func TestOnlyCaddysOwnRaceIsLeftOut(t *testing.T) {
	const (
		writer = "github.com/coredns/caddy.loadCaddyfileInput"
		reader = "github.com/coredns/caddy.trapSignalsPosix.func1"
		ours   = "github.com/dialtree/dialtree/plugin/enum.setup"
	)
	report := func(first, second string) string {
		return fmt.Sprintf("WARNING: DATA RACE\nRead at 0x1 by goroutine 7:\n  %s()\n      a.go:1\n\n"+
			"Previous write at 0x1 by goroutine 8:\n  %s()\n      b.go:2\n  %s()\n", first, second, writer)
	}
	for log, want := range map[string]int{
		"a quiet log":                                  0,
		report(reader, writer):                         0,
		report(ours, writer):                           1,
		report(reader, ours):                           1,
		report(reader, writer) + report(ours, ours):    1,
		"WARNING: DATA RACE\nand the log is cut short": 1,
	} {
		if got := Races(log); len(got) != want {
			t.Errorf("got %d reports, want %d, in:\n%s", len(got), want, log)
		}
	}
}
