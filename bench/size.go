package main

import (
	"errors"
	"fmt"
	"log"
	"os"
	"strings"
	"time"
)

// This file has the scenarios about very large tables. All start the server on both cores.

const (
	colLoadToBase   = "load ÷ baseline's"
	colCPUToBase    = "CPU ÷ baseline's"
	colRestart      = "restart s"
	colRestartRatio = "restart ÷ load"
	colServing      = "memory under load MB"

	baselineLabel = "baseline"
	aBillion      = 1_000_000_000
)

// numberSize measures what a further number costs, and how long a first load takes.
func numberSize(b *bench) error {
	titles := map[form]string{sparseTable: "40 carriers", routedTable: "30,000 routing numbers"}
	for _, f := range []form{sparseTable, routedTable} {
		t := b.table("One number in 100, with "+titles[f], colLoad, colLoadToBase, colMemory, colPeak, colPeakRatio,
			colBytesEach)
		if b.baseline != "" {
			if err := b.loadEachSize(t, baselineLabel, setup{kind: fastpath, binary: b.baseline}, f); err != nil {
				return err
			}
		}
		if err := b.loadEachSize(t, fastpath.label, setup{kind: fastpath}, f); err != nil {
			return err
		}
	}
	return b.compareQueriesWithBaseline()
}

func (b *bench) loadEachSize(t *table, label string, what setup, f form) error {
	what.cpus = b.bothCores()
	var previous *row
	for i, count := range b.sizes {
		what.data = dataset{f, count}
		r := t.row(label + ", " + what.data.label())
		for range b.loads {
			if err := b.loadOnce(r, what); err != nil {
				return err
			}
		}
		if previous != nil {
			r.add(colBytesEach, 1e6*(r.median(colMemory)-previous.median(colMemory))/float64(count-b.sizes[i-1]))
		}
		if base := t.find(baselineLabel + ", " + what.data.label()); base != nil {
			r.add(colLoadToBase, r.median(colLoad)/base.median(colLoad))
		}
		previous = r
	}
	return nil
}

func (b *bench) compareQueriesWithBaseline() error {
	if b.baseline == "" {
		return nil
	}
	data := dataset{routedTable, b.sizes[len(b.sizes)-1]}
	t := b.table("Queries for "+data.label()+" on the fast path", colRate, colCPU, colCPUToBase)
	labels := []string{baselineLabel, fastpath.label}
	var servers []*server
	for _, binary := range []string{b.baseline, b.binary} {
		s, err := b.start(setup{kind: fastpath, data: data, binary: binary, properties: "fastpath"})
		if err != nil {
			return err
		}
		s.settle()
		servers = append(servers, s)
	}
	err := b.interleave(len(servers), func(i int) error {
		_, err := b.saturate(t.row(labels[i]), servers[i], servers[i].queries())
		return err
	})
	if err == nil {
		t.addRatios(colCPUToBase, colCPU, baselineLabel)
	}
	return err
}

func (b *bench) restartTable(title string) *table {
	return b.table(title, colLoad, colRestart, colRestartRatio, colMemory, colPeak, colPeakRatio, colServing, colRate,
		colCPU)
}

// restart compares a first load with a start from its accepted copy.
func restart(b *bench) error {
	count := b.sizes[len(b.sizes)-1]
	t := b.restartTable("A restart with " + sizeText(count) + " numbers")
	if err := b.loadAndRestart(t.row("table"), setup{kind: fastpath, data: dataset{routedTable, count}}); err != nil {
		return err
	}
	zone := setup{kind: fastpath, data: dataset{portedZone, count}}
	if err := b.loadAndRestart(t.row("master file"), zone); err != nil {
		return err
	}
	zone.plugins = "transfer {\nto *\n}"
	primary, err := b.start(zone)
	if err != nil {
		return err
	}
	return b.loadAndRestart(t.row("secondary"),
		setup{kind: fastpath, data: zone.data, path: "none.zone", properties: "transfer from " + primary.address})
}

func huge(b *bench) error {
	data := dataset{routedTable, b.huge}
	t := b.restartTable("A table of " + data.label() + ", one in 100, with 30,000 routing numbers")
	return b.loadAndRestart(t.row(fastpath.label), setup{kind: fastpath, data: data})
}

// billionFile only generates the file of 17 GB, which billion would do otherwise.
func billionFile(b *bench) error {
	_, err := b.file(dataset{denseTable, aBillion})
	return err
}

func billion(b *bench) error {
	defer func(loads int, timeout time.Duration) { b.loads, b.loadTimeout = loads, timeout }(b.loads, b.loadTimeout)
	b.loads, b.loadTimeout = 1, max(b.loadTimeout, 20*time.Minute)
	t := b.restartTable("A billion numbers among 10 billion, with 40 carriers")
	return b.loadAndRestart(t.row(fastpath.label), setup{kind: fastpath, data: dataset{denseTable, aBillion}})
}

// loadAndRestart starts a server with an empty state folder, and then kills and starts it again and again.
func (b *bench) loadAndRestart(r *row, what setup) (err error) {
	state, err := os.MkdirTemp(b.dataDir, "state")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(state)) }()
	what.cpus = b.bothCores()
	what.properties += fmt.Sprintf("\nstate %q", state)
	if err := b.loadUntilKept(r, what); err != nil {
		return err
	}
	for range b.loads {
		s, err := b.start(what)
		if err != nil {
			return err
		}
		r.add(colRestart, s.loadTime.Seconds())
		_, err = s.queries().runFor(warmUp)
		if err == nil && !s.hasLogged(s.path+" is unchanged") && !s.hasLogged("taken from the checkpoint") {
			err = fmt.Errorf("%s: the restart did not use the copy:\n%s", r.Label, s.Log())
		}
		b.stop(s)
		if err != nil {
			return err
		}
	}
	r.add(colRestartRatio, r.median(colRestart)/r.median(colLoad))
	return nil
}

func (b *bench) loadUntilKept(r *row, what setup) error {
	s, err := b.start(what)
	if err != nil {
		return err
	}
	defer b.stop(s)
	// A file's copy is on disk before it is served. That of a transfer or a database follows.
	isKept := func() bool { return s.hasLogged("loaded "+s.path) || s.hasLogged("wrote a checkpoint") }
	if err := s.Await(b.loadTimeout, isKept); err != nil {
		return fmt.Errorf("%s: no checkpoint was written: %w", r.Label, err)
	}
	s.addLoad(r)
	log.Printf("memory %.0f MB, peak %.0f MB", r.median(colMemory), r.median(colPeak))
	_, err = b.saturate(r, s, s.queries())
	r.add(colServing, s.memory())
	return err
}

func (s *server) hasLogged(text string) bool { return strings.Contains(s.Log(), text) }

func (b *bench) bothCores() string { return fmt.Sprintf("%d,%d", b.cpus[0], b.cpus[len(b.cpus)-1]) }
