package main

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"time"

	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const (
	colRateRatio      = "updates/s ÷ without"
	colCostRatio      = "CPU ÷ without"
	colJournalSize    = "journal MB"
	colVersions       = "versions of the table"
	colListTime       = "history ms"
	colPastTime       = "history -at ms"
	colSlowestCommand = "slowest ms"
	colCommandTime    = "of which the command's start, ms"

	historyNumbers = 50
)

// journalCost compares updates with and without the journal. Both servers log each update.
func journalCost(b *bench) error {
	t := b.table(fmt.Sprintf("What the journal costs updates from %d clients", updateClients),
		colUpdates, colRateRatio, colUpdateCPU, colCostRatio)
	labels := []string{"journal off", "journal on"}
	var servers []*server
	for _, line := range []string{"journal off", ""} {
		s, err := b.start(withUpdates(setup{kind: chain, data: dataset{portedTable, b.sizes[0]}, properties: line}))
		if err != nil {
			return err
		}
		s.settle()
		servers = append(servers, s)
	}
	err := b.interleave(len(servers), func(i int) error { return b.updateRun(t.row(labels[i]), servers[i]) })
	t.addRatios(colRateRatio, colUpdates, labels[0])
	t.addRatios(colCostRatio, colUpdateCPU, labels[0])
	return err
}

// numberHistory fills a journal of the default size with updates and with versions of a table that
// each change every row. Then it times the command for random numbers.
func numberHistory(b *bench) error {
	t := b.table("A number's history in a full journal",
		colJournalSize, colVersions, colListTime, colPastTime, colSlowestCommand, colCommandTime)
	data := dataset{portedTable, b.sizes[0]}
	path := filepath.Join(b.dataDir, "history.csv")
	defer os.Remove(path)
	if err := writeTableVersion(path, data.size, 0); err != nil {
		return err
	}
	s, err := b.start(withUpdates(setup{kind: chain, data: data, path: path, properties: "reload 100ms"}))
	if err != nil {
		return err
	}
	r := t.row(data.label())
	// A version takes the place of older ones only once the journal is full.
	var served []time.Time
	for oldest := ""; oldest == "" || s.oldestJournalFile() == oldest; {
		if len(served) == 0 {
			oldest = s.oldestJournalFile()
		}
		if err := s.serveTableVersion(len(served) + 1); err != nil {
			return err
		}
		served = append(served, time.Now())
	}
	if err := b.updateRun(new(table).row("updates"), s); err != nil {
		return err
	}
	s.settle()
	r.add(colJournalSize, s.journalSize()/(1<<20))
	r.add(colVersions, float64(len(served)))
	return b.timeHistories(r, s, served)
}

// versionHost gives each number another carrier in each version, in no pattern that would compress.
func versionHost(i, version int) string {
	return strconv.Itoa(version) + "-" + strconv.FormatUint(mix(uint64(i+version<<32))%carriers, 10)
}

func writeTableVersion(path string, size, version int) error {
	text := []byte("number,carrier\n")
	for i := range size {
		digits := digitsOf(i)
		text = fmt.Appendf(text, "+%s,%s\n", digits[:], versionHost(i, version))
	}
	return daemon.ReplaceFile(path, string(text))
}

func (s *server) serveTableVersion(version int) error {
	if err := writeTableVersion(s.path, s.data.size, version); err != nil {
		return err
	}
	host := "carrier" + versionHost(0, version) + ".example.net"
	return s.Await(time.Minute, func() bool { return s.answers(domainOf(0), host) })
}

func (s *server) journalFiles() []string {
	paths, _ := filepath.Glob(filepath.Join(s.dir, "state", "*.journal", "0*")) // The pattern is valid.
	return paths
}

func (s *server) oldestJournalFile() string {
	paths := s.journalFiles()
	if len(paths) == 0 {
		return "none"
	}
	return filepath.Base(paths[0])[:10] // the file's number
}

func (s *server) journalSize() (octets float64) {
	for _, path := range s.journalFiles() {
		if info, err := os.Stat(path); err == nil {
			octets += float64(info.Size())
		}
	}
	return octets
}

// timeHistories checks that each answer has the route of the middle version.
func (b *bench) timeHistories(r *row, s *server, served []time.Time) error {
	version, slowest := len(served)/2+1, 0.0
	run := func(column, want string, args ...string) error {
		command := exec.Command(b.binary, args...)
		command.Dir = s.dir
		began := time.Now()
		output, err := command.CombinedOutput()
		milliseconds := time.Since(began).Seconds() * 1000
		if err != nil || !bytes.Contains(output, []byte(want)) {
			return errors.Join(err, fmt.Errorf("%v lacks %s:\n%s", args, want, output))
		}
		r.add(column, milliseconds)
		slowest = max(slowest, milliseconds)
		return nil
	}
	for range historyNumbers {
		i := rand.IntN(s.data.size)
		digits := digitsOf(i)
		number, host := "+"+string(digits[:]), "@carrier"+versionHost(i, version)+"."
		err := errors.Join(
			run(colListTime, host, "history", number, "-json"),
			run(colPastTime, host, "history", number, "-at", served[version-1].Format(time.RFC3339Nano)),
			run(colCommandTime, "dialtree", "version"),
		)
		if err != nil {
			return err
		}
	}
	r.add(colSlowestCommand, slowest)
	return nil
}
