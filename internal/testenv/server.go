package testenv

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// running is what dialtree and its peers have in common.
type running struct {
	*daemon.Process
	Dir string // the working directory, which holds the files

	t testing.TB
}

// adopt makes process the current one, and ends it with the test.
func (r *running) adopt(name string, process *daemon.Process) {
	r.Process = process
	r.t.Cleanup(func() {
		if !process.Stop() {
			r.t.Errorf("%s did not stop when asked", name)
		}
		log := process.Log()
		checkRaces(r.t, log)
		if strings.Contains(log, "Recovered from panic") || strings.Contains(log, "\npanic: ") {
			r.t.Errorf("%s panicked", name)
		}
		if r.t.Failed() {
			r.t.Logf("end of the log of %s:\n%s", name, log[max(0, len(log)-6000):])
		}
	})
}

// Path returns where a file of the server's is.
func (r *running) Path(name string) string { return filepath.Join(r.Dir, name) }

// Write replaces a file of the server's in one step.
func (r *running) Write(name, contents string) {
	r.t.Helper()
	Must(r.t, daemon.ReplaceFile(r.Path(name), contents))
}

// CountLog returns how many lines of the current process's log contain all of parts.
func (r *running) CountLog(parts ...string) int {
	count := 0
	for line := range strings.Lines(r.Log()) {
		if daemon.ContainsAll(line, parts...) {
			count++
		}
	}
	return count
}

// WaitLog waits for a line of the log that contains all of parts.
func (r *running) WaitLog(parts ...string) {
	r.t.Helper()
	r.WaitLogCount(1, parts...)
}

// WaitLogCount waits until count lines of the log contain all of parts.
func (r *running) WaitLogCount(count int, parts ...string) {
	r.t.Helper()
	if err := r.Await(Patience, func() bool { return r.CountLog(parts...) >= count }); err != nil {
		r.t.Fatalf("waiting for %d log lines with %q: %v", count, parts, err)
	}
}

// Server is a dialtree that ends with the test. Its Client asks port @dns@.
type Server struct {
	running
	Client
	Program string // another CoreDNS to run in place of dialtree, or ""

	ports map[string]int
}

// Block returns a server block for zones on loopback and port @dns@.
func Block(zones string, lines ...string) string {
	keys := strings.Join(strings.Fields(zones), ":@dns@ ") + ":@dns@"
	return keys + " {\nbind 127.0.0.1\n" + strings.Join(lines, "\n") + "\n}\n"
}

// Start runs dialtree in a new folder of files and waits until it serves.
// Each @name@ in the Corefile becomes a free port; see Port and Address.
func Start(t testing.TB, corefile string, files Files) *Server {
	t.Helper()
	s := New(t, corefile, files)
	s.Start()
	return s
}

// New is like Start, but only prepares the folder.
func New(t testing.TB, corefile string, files Files) *Server {
	t.Helper()
	s := &Server{running: running{t: t, Dir: Dir(t, files)}, ports: map[string]int{}}
	s.Client = At(t, s.Address("dns"))
	s.WriteCorefile(corefile)
	return s
}

// Port returns the port that stands for @name@.
func (s *Server) Port(name string) int {
	if s.ports[name] == 0 {
		s.ports[name] = Port(s.t)
	}
	return s.ports[name]
}

// Address returns 127.0.0.1 with the port that stands for @name@.
func (s *Server) Address(name string) string { return daemon.Loopback(s.Port(name)) }

var portName = regexp.MustCompile(`@[a-z][a-z0-9]*@`)

// wellKnownPort finds a line that makes the server send to a default port, or listen on one:
// an address without a port, or a plugin without an address.
var wellKnownPort = regexp.MustCompile(`(?m)^[ \t]*(` +
	`(to|forward|grpc|transfer (from|notify))( .*)? ([0-9]+(\.[0-9]+){3}|[0-9a-f]*::[0-9a-f:]*)( .*)?|` +
	`(health|irislwz|pprof|prometheus|ready|trace)( \{)?)$`)

// WriteCorefile replaces the Corefile, without telling a running server.
func (s *Server) WriteCorefile(corefile string) {
	s.t.Helper()
	if line := wellKnownPort.FindString(corefile); line != "" && os.Getenv(namespaceMark) == "" {
		s.t.Fatalf("%q uses a port that is not the test's; name one such as @absent@, or use InNamespace", line)
	}
	s.Write("Corefile", portName.ReplaceAllStringFunc(corefile, func(name string) string {
		return strconv.Itoa(s.Port(strings.Trim(name, "@")))
	}))
}

// Start runs the server, which must not be running, and waits until it serves.
func (s *Server) Start() {
	s.t.Helper()
	if err := s.launch(); err != nil {
		s.t.Fatalf("dialtree did not start: %v", err)
	}
}

// StartRefused runs the server, expects it to exit with a failure, and returns its log.
func (s *Server) StartRefused() string {
	s.t.Helper()
	if err := s.launch(); err == nil || !s.Exited() || s.ExitCode() == 0 {
		s.t.Fatal("dialtree did not refuse to start")
	}
	return s.Log()
}

func (s *Server) launch() error {
	s.t.Helper()
	program := s.Program
	if program == "" {
		program = Binary(s.t)
	}
	process, err := daemon.Start(s.Dir, program, "-conf", "Corefile")
	Must(s.t, err)
	s.adopt("dialtree", process)
	return process.Await(Patience, func() bool { return strings.Contains(process.Log(), daemon.Banner) })
}

// Restart stops the server if it runs, and starts it with an empty log.
func (s *Server) Restart() {
	s.t.Helper()
	s.Stop()
	s.Start()
}

// Reload has the server take up a Corefile, and waits until it has.
func (s *Server) Reload(corefile string) {
	s.t.Helper()
	if !s.TryReload(corefile) {
		s.t.Fatal("the reload failed")
	}
}

// TryReload offers the server a Corefile, and reports whether it was taken.
func (s *Server) TryReload(corefile string) bool {
	s.t.Helper()
	if daemon.ReloadSignal == nil {
		s.t.Skip("this system has no signal for reloading")
	}
	const taken, refused = "Reloading complete", "[ERROR] SIGUSR1"
	s.WriteCorefile(corefile)
	start := len(s.Log())
	logged := func(text string) bool { return strings.Contains(s.Log()[start:], text) }
	Must(s.t, s.Signal(daemon.ReloadSignal))
	// Caddy starts to trap signals in the background, so one right after the start can be lost.
	if s.Await(Patience/6, func() bool { return logged("SIGUSR1") }) != nil {
		Must(s.t, s.Signal(daemon.ReloadSignal))
	}
	Must(s.t, s.Await(Patience, func() bool { return logged(taken) || logged(refused) }))
	return logged(taken)
}

// Metrics scrapes a server whose Corefile says "prometheus 127.0.0.1:@metrics@".
func (s *Server) Metrics() daemon.Metrics {
	s.t.Helper()
	var metrics daemon.Metrics
	Eventually(s.t, func() (err error) { // a reload closes the listener for a moment
		metrics, err = daemon.Scrape(s.Address("metrics"))
		return err
	})
	return metrics
}

// Peer is a running Knot, NSD or BIND that ends with the test.
type Peer struct {
	running
	Client
	Name string
}

// StartPeer runs another name server in a new folder of files, on a free port
// unless config has one, and waits until it serves all its zones.
func StartPeer(t testing.TB, kind daemon.Peer, config daemon.Config, files Files) *Peer {
	t.Helper()
	Long(t)
	Tool(t, kind.Program)
	if config.Port == 0 {
		config.Port = Port(t)
	}
	config.Dir = Dir(t, files)
	p := &Peer{running: running{t: t, Dir: config.Dir}, Client: At(t, daemon.Loopback(config.Port)), Name: kind.Name}
	process, err := kind.Start(config)
	Must(t, err)
	p.adopt(kind.Name, process)
	for _, zone := range config.Zones {
		serves := func() bool { _, err := daemon.Serial(p.Addr, zone.Origin); return err == nil }
		if err := process.Await(Patience, serves); err != nil {
			t.Fatalf("%s does not serve %s: %v", kind.Name, zone.Origin, err)
		}
	}
	return p
}

// StartPrimary runs another name server on the text of one master file.
func StartPrimary(t testing.TB, kind daemon.Peer, origin, text string) *Peer {
	t.Helper()
	return StartPeer(t, kind, daemon.Config{Zones: []daemon.Zone{{Origin: origin, File: "db"}}}, Files{"db": text})
}
