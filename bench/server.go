package main

import (
	"cmp"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// A kind is one of the servers that are compared.
type kind struct {
	flag, label string
	peer        *daemon.Peer // nil for those in our binary
	directive   string
	property    string
}

var (
	chain    = kind{flag: "chain", label: "dialtree chain", directive: "enum", property: "fastpath off"}
	fastpath = kind{flag: "fastpath", label: "dialtree", directive: "enum"}
	knot     = kind{flag: "knot", label: "Knot", peer: &daemon.Knot}

	kinds = []kind{
		fastpath, chain, knot,
		{flag: "nsd", label: "NSD", peer: &daemon.NSD},
		{flag: "bind", label: "BIND", peer: &daemon.BIND},
		{flag: "file", label: "CoreDNS file", directive: "file", property: "reload 0"},
	}
)

func (k kind) ours() bool { return k.directive == "enum" }

// chosen returns those of some kinds that -servers allows.
func (b *bench) chosen(from ...kind) []kind {
	return slices.DeleteFunc(slices.Clone(from), func(k kind) bool { return !slices.Contains(b.servers, k.flag) })
}

// A setup says what a server is to serve.
type setup struct {
	kind kind
	data dataset
	path string // in place of the dataset's own file

	// For our binary: further lines in the enum directive, and in its server block.
	properties, plugins string
	binary              string // It is run in place of the one that was built.
	tableLines          string // These are further lines for a number table.
	port                int    // It is used in place of a free one.
	cpus                string // It lists the cores for taskset, in place of the usual one.
	neighbour           bool   // adds a server block for neighbourZone on the same address
	outputToFile        bool   // keeps a log of each query from costing the load's core time
}

// A server is running and has loaded its zone.
type server struct {
	setup
	*daemon.Process
	address  string
	dir      string
	loadTime time.Duration
}

// errLeftOut marks what keeps one server out of a table, and is no fault of the benchmark.
var errLeftOut = errors.New("left out")

// start runs a server on its own core, and times it until it answers. It ends with the scenario.
func (b *bench) start(what setup) (*server, error) {
	port, err := daemon.FreePort()
	if err != nil {
		return nil, err
	}
	port = cmp.Or(what.port, port)
	s := &server{setup: what, address: daemon.Loopback(port)}
	if s.path == "" {
		if s.path, err = b.file(s.data); err != nil {
			return nil, err
		}
	}
	if s.kind.peer != nil {
		if _, err := daemon.LookPath(s.kind.peer.Program); err != nil {
			return nil, fmt.Errorf("%w: %w", errLeftOut, err)
		}
	}
	if s.dir, err = os.MkdirTemp(b.dataDir, "run"); err != nil {
		return nil, err
	}
	began := time.Now()
	if s.Process, err = b.launch(s, port); err != nil {
		return nil, errors.Join(err, os.RemoveAll(s.dir))
	}
	b.running = append(b.running, s)
	if err := s.awaitZone(b.loadTimeout); err != nil {
		b.stop(s)
		return nil, err
	}
	s.loadTime = time.Since(began)
	log.Printf("%s loaded %s numbers in %v", s.kind.label, sizeText(s.data.size), s.loadTime.Round(time.Millisecond))
	return s, nil
}

func (b *bench) launch(s *server, port int) (*daemon.Process, error) {
	pinned := []string{"taskset", "-c", cmp.Or(s.cpus, strconv.Itoa(b.serverCPU))}
	if s.kind.peer != nil {
		return s.kind.peer.Start(daemon.Config{
			Dir: s.dir, Port: port, Wrapper: pinned, Zones: []daemon.Zone{{Origin: origin, File: s.path}},
		})
	}
	master, numbers := s.path, ""
	if s.data.isTable() {
		master = filepath.Join(s.dir, "head.zone")
		numbers = fmt.Sprintf("numbers %q {\n%s\n%s}", s.path, tableRule, s.tableLines)
		if err := daemon.ReplaceFile(master, zoneHead); err != nil {
			return nil, err
		}
	}
	corefile := fmt.Sprintf("%s:%d {\nbind 127.0.0.1\n%s %q {\n%s\n%s\n%s\n}\n%s\n}\n",
		origin, port, s.kind.directive, master, numbers, s.kind.property, s.properties, s.plugins)
	if s.neighbour {
		corefile += fmt.Sprintf("%s:%d {\nbind 127.0.0.1\nwhoami\n}\n", neighbourZone, port)
	}
	if s.outputToFile {
		pinned = append([]string{"sh", "-c", `exec "$@" >output`, "sh"}, pinned...)
	}
	if err := daemon.ReplaceFile(filepath.Join(s.dir, "Corefile"), corefile); err != nil {
		return nil, err
	}
	return daemon.Start(s.dir, append(pinned, cmp.Or(s.binary, b.binary), "-conf", "Corefile")...)
}

func (s *server) awaitZone(timeout time.Duration) error {
	full := false
	err := s.Await(timeout, func() bool {
		_, err := daemon.Serial(s.address, origin)
		full = memoryIsShort()
		return err == nil || full
	})
	switch {
	case full:
		return fmt.Errorf("%w: it did not fit in memory", errLeftOut)
	case errors.Is(err, daemon.ErrExited):
		return fmt.Errorf("%s exited while loading:\n%s", s.kind.label, strings.TrimSpace(s.Log()))
	case err != nil:
		return fmt.Errorf("%w: it did not load within %v", errLeftOut, timeout)
	}
	return nil
}

// startEach starts the servers one after another. One that is left out gets a note in t.
func (b *bench) startEach(t *table, kinds []kind, what setup) (servers []*server, err error) {
	for _, what.kind = range kinds {
		r := t.row(what.kind.label)
		switch s, err := b.start(what); {
		case errors.Is(err, errLeftOut):
			r.Note = err.Error()
		case err != nil:
			return nil, err
		default:
			servers = append(servers, s)
		}
	}
	return servers, nil
}

func (b *bench) stop(servers ...*server) {
	for _, s := range servers {
		s.Kill() // freeing a large zone in good order takes seconds
		if err := os.RemoveAll(s.dir); err != nil {
			log.Print(err)
		}
		b.running = slices.DeleteFunc(b.running, func(other *server) bool { return other == s })
	}
}

func (b *bench) stopAll() { b.stop(slices.Clone(b.running)...) }

// settle waits for the server to finish what it does after a load.
func (s *server) settle() {
	for range 50 {
		before := s.cpuTime()
		time.Sleep(200 * time.Millisecond)
		if s.cpuTime()-before <= tick {
			return
		}
	}
}
