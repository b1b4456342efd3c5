// Bench measures dialtree beside other name servers, on Linux with two cores:
// the server runs on one and the load on the other.
//
//	go run ./bench [flags] [scenario...]
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

type scenario struct {
	name    string
	summary string
	run     func(*bench) error
	onlyAsk bool // too long to run unless it is named
}

var scenarios = []scenario{
	{name: "compare", summary: "queries, latency, load time and memory of each server, at each size", run: compare},
	{name: "distinct", summary: "the same where every URI is different, at the first size", run: distinct},
	{name: "dnsperf", summary: "CPU per query with dnsperf as the load, at the first size", run: dnsperf},
	{name: "everyday", summary: "usual plugins, logs and overload beside an echo, at the first size", run: everyday},
	{name: "scale", summary: "CPU per query of dialtree at each size, side by side", run: scale},
	{name: "clients", summary: "CPU per query with named clients or acl, at the first size", run: closedService},
	{name: "views", summary: "memory of a table with lines for eight clients, at the last size", run: views},
	{name: "cores", summary: "queries on one and on two cores, at the first size", run: cores},
	{name: "dchk", summary: "CPU per DCHK lookup over IRIS-LWZ", run: dchk},
	{name: "web", summary: "CPU per JSON look-up over HTTP, beside a handler that returns a constant", run: web},
	{
		name: "registrations", summary: "load time and memory of registration data, and CPU per EREG search",
		run: registrations,
	},
	{name: "tables", summary: "load time and memory of a number table, at each size", run: tables},
	{
		name: "size", summary: "bytes for each further number and the first load on two cores, at each size", run: numberSize,
	},
	{name: "restart", summary: "a start from the copy of a table, a master file and a secondary's copy", run: restart},
	{name: "selection", summary: "load time of a table under where and join, at the last size", run: selection},
	{name: "changes", summary: "10,000 changed rows over a table of the last size", run: changes},
	{name: "range-changes", summary: "10,000 changed ranges over a table of the last size", run: rangeChanges},
	{name: "feed-start", summary: "memory of a start with many changes or times, at the last size", run: feedStart},
	{name: "feed-due", summary: "delay of rows that all fall due at once, a tenth of the last size", run: feedDue},
	{name: "ranges", summary: "narrow and wide ranges", run: ranges},
	{name: "reload", summary: "queries while a table of the last size is reloaded", run: reload},
	{name: "replace", summary: "a new dump of the last size, with its comparison and its copy", run: replace},
	{name: "updates", summary: "durable updates from 32 clients, at each size", run: updates},
	{name: "writes", summary: "durable writes over HTTP beside updates, at the last size", run: writes},
	{name: "journal", summary: "what the journal costs updates, at the first size", run: journalCost},
	{name: "history", summary: "a number's history in a full journal of 256 MB, at the first size", run: numberHistory},
	{name: "backup", summary: "a backup under 2,000 updates a second, and its restore, at the first size", run: backup},
	{name: "transfer", summary: "a full zone transfer, at the first size", run: transfer},
	{
		name: "postgres", summary: "loading from PostgreSQL and following its changes, at the last size", run: followPostgres,
	},
	{name: "commits", summary: "the delay of PostgreSQL's commits, with a core for one server", run: timePostgresCommits},
	{name: "sip", summary: "CPU per SIP redirect beside Kamailio's, and overload, at the first size", run: sipRedirects},
	{name: "overload", summary: "more load than can be answered", run: overload},
	{name: "huge", summary: "one very large number table, and its restart", run: huge, onlyAsk: true},
	{name: "billion", summary: "the same with a billion numbers", run: billion, onlyAsk: true},
	{name: "billion-file", summary: "only generates the 17 GB that billion reads", run: billionFile, onlyAsk: true},
	{name: "million", summary: "load time and memory of a million registrations", run: manyRegistrations, onlyAsk: true},
	{name: "soak", summary: "queries, updates, writes, edits, holds and reloads at once, for a long time", run: soak,
		onlyAsk: true},
}

// options are the command line.
type options struct {
	sizes       []int
	servers     []string
	runs        int
	seconds     time.Duration
	loads       int
	large       int
	huge        int
	loadTimeout time.Duration
	overload    time.Duration
	soak        time.Duration
	dataDir     string
	outDir      string
	baseline    string
}

// bench is what a scenario works with.
type bench struct {
	options
	binary    string
	cpus      []int // These are the cores that may be used. The load runs on the last.
	serverCPU int
	running   []*server
	tables    []*table
}

func main() {
	serveConstantIfAsked()
	serveFloorIfAsked()
	log.SetFlags(log.Ltime)
	// A collection in the load generator would show up as the server's latency.
	debug.SetGCPercent(-1)
	debug.SetMemoryLimit(1 << 30)
	b := &bench{options: parseFlags()}
	chosen, err := choose(flag.Args())
	if err == nil {
		err = b.runAll(chosen)
	}
	if err != nil {
		log.Fatal(err)
	}
}

func parseFlags() options {
	o := options{sizes: []int{1e6, 1e7}, large: 2e6, huge: 1e8}
	for _, k := range kinds {
		o.servers = append(o.servers, k.flag)
	}
	flag.Func("sizes", "counts of numbers, rising (default 1M,10M)", func(text string) error {
		o.sizes = nil
		for field := range strings.SplitSeq(text, ",") {
			size, err := parseSize(field)
			o.sizes = append(o.sizes, size)
			if err != nil {
				return err
			}
		}
		return nil
	})
	flag.Func("servers", "servers to run (default "+strings.Join(o.servers, ",")+")", func(text string) error {
		o.servers = strings.Split(text, ",")
		for _, name := range o.servers {
			if !slices.ContainsFunc(kinds, func(k kind) bool { return k.flag == name }) {
				return fmt.Errorf("there is no server %q", name)
			}
		}
		return nil
	})
	flag.Func("large", "above this size, load each server once, and other makers' one at a time (default 2M)",
		func(text string) (err error) {
			o.large, err = parseSize(text)
			return err
		})
	flag.Func("huge", "numbers in the huge scenario (default 100M)", func(text string) (err error) {
		o.huge, err = parseSize(text)
		return err
	})
	flag.IntVar(&o.runs, "runs", 5, "interleaved runs behind each median")
	flag.DurationVar(&o.seconds, "time", time.Second, "length of one run")
	flag.IntVar(&o.loads, "loads", 3, "starts behind each load time")
	flag.DurationVar(&o.loadTimeout, "load-timeout", 5*time.Minute, "give up on a server that loads for longer")
	flag.DurationVar(&o.overload, "overload", time.Minute, "length of each overload")
	flag.DurationVar(&o.soak, "soak", 10*time.Minute, "length of the soak")
	flag.StringVar(&o.dataDir, "data", filepath.Join(os.TempDir(), "dialtree-bench"),
		"folder, on a real disk, for generated data and the servers' files")
	flag.StringVar(&o.outDir, "out", "", "folder for the results (default: results, in the data folder)")
	flag.StringVar(&o.baseline, "baseline", "", "full path of another build, for size and replace to compare with")
	flag.Usage = usage
	flag.Parse()
	if o.outDir == "" {
		o.outDir = filepath.Join(o.dataDir, "results")
	}
	return o
}

func usage() {
	fmt.Fprint(os.Stderr, "usage: go run ./bench [flags] [scenario...]\n\nScenarios (* only when named):\n")
	for _, s := range scenarios {
		if s.onlyAsk {
			s.name += "*"
		}
		fmt.Fprintf(os.Stderr, "  %-13s %s\n", s.name, s.summary)
	}
	fmt.Fprint(os.Stderr, "\nFlags:\n")
	flag.PrintDefaults()
}

func parseSize(text string) (int, error) {
	size, err := strconv.Atoi(strings.NewReplacer("k", "000", "M", "000000").Replace(text))
	if err != nil || size < 100 || size > maxNumbers {
		return 0, fmt.Errorf("%q is not a size from 100 to %s; write one such as 50k or 10M", text, sizeText(maxNumbers))
	}
	return size, nil
}

func sizeText(size int) string {
	switch {
	case size%1e6 == 0:
		return strconv.Itoa(size/1e6) + "M"
	case size%1e3 == 0:
		return strconv.Itoa(size/1e3) + "k"
	}
	return strconv.Itoa(size)
}

func choose(names []string) (chosen []scenario, err error) {
	if len(names) == 0 {
		return slices.DeleteFunc(slices.Clone(scenarios), func(s scenario) bool { return s.onlyAsk }), nil
	}
	for _, name := range names {
		at := slices.IndexFunc(scenarios, func(s scenario) bool { return s.name == name })
		if at < 0 {
			return nil, fmt.Errorf("there is no scenario %q; -help lists them, and flags go first", name)
		}
		chosen = append(chosen, scenarios[at])
	}
	return chosen, nil
}

// runAll goes on after a scenario fails, so that one fault does not waste a long run.
func (b *bench) runAll(chosen []scenario) (err error) {
	if b.runs < 1 || b.loads < 1 || b.seconds <= 0 {
		return errors.New("-runs, -loads and -time must be above 0")
	}
	if b.dataDir, err = filepath.Abs(b.dataDir); err != nil {
		return err
	}
	if err := os.MkdirAll(b.dataDir, 0o700); err != nil {
		return err
	}
	if b.binary, err = daemon.Build(b.dataDir); err != nil {
		return err
	}
	machine := describeMachine()
	if b.cpus, err = pinSelf(); err != nil {
		return err
	}
	b.serverCPU = b.cpus[0]
	var failures []error
	for _, s := range chosen {
		log.Printf("scenario %s", s.name)
		b.tables = nil
		result := report{
			Scenario: s.name, Machine: machine, Command: strings.Join(append([]string{"go run ./bench"}, os.Args[1:]...), " "),
		}
		if err := s.run(b); err != nil {
			result.Failure = err.Error()
			failures = append(failures, fmt.Errorf("%s: %w", s.name, err))
		}
		b.stopAll()
		result.Tables = b.tables
		fmt.Println(result.markdown())
		failures = append(failures, result.save(b.outDir))
	}
	log.Printf("results are in %s", b.outDir)
	return errors.Join(failures...)
}

// interleave measures each of n things in turn, runs times over, so that a
// drift in the machine's speed falls on all alike.
func (b *bench) interleave(n int, measure func(i int) error) error {
	for run := range b.runs {
		for i := range n {
			if err := measure((i + run) % n); err != nil {
				return err
			}
		}
	}
	return nil
}
