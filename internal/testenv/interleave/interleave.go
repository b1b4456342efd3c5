// Package interleave does to a running dialtree, in a seeded random order, all that can overlap with a reload:
// SIGUSR1, the reload plugin, edits of the Corefile and of a table, clients that stall, and SIGTERM.
//
// Each version of the Corefile has data, an access rule, a secret and a grant of its own. So the clients
// that ask all the while can tell from any reply whether it mixes two versions. [Run] is all there is:
// a test calls it for a few steps, and the soak for many.
package interleave

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// patience bounds every wait. It is long so that a busy machine fails nothing.
const patience = time.Minute

// A run is one server, and what is known of it.
type run struct {
	binary, dir string
	port        int
	random      *rand.Rand
	process     *daemon.Process
	stalled     []net.Conn
	story       []string // These are the steps so far.

	stopClients func() error
	sent        atomic.Int64 // It counts the updates.

	mu           sync.Mutex
	versions     []version
	acknowledged []string // These names have got a TXT record.
}

// Run takes so many steps with binary in an empty folder, and returns the first broken promise.
func Run(binary, dir string, seed uint64, steps int) error {
	port, err := daemon.FreePort()
	if err != nil {
		return err
	}
	r := &run{binary: binary, dir: dir, port: port, random: rand.New(rand.NewPCG(seed, 0))}
	err = r.takeSteps(steps)
	if r.process == nil {
		return err
	}
	if err = errors.Join(err, r.terminate()); err != nil {
		log := r.process.Log()
		return fmt.Errorf("seed %d, after %s: %w\n%s", seed, strings.Join(r.story, ", "), err, log[max(0, len(log)-4000):])
	}
	return nil
}

func (r *run) takeSteps(count int) error {
	steps := []struct {
		name   string
		weight int
		take   func() error
	}{
		{"good edit", 5, func() error { return r.edit(sound) }},
		{"bad edit", 2, func() error { return r.edit(missingTable) }},
		{"typo", 1, func() error { return r.edit(misspelt) }},
		{"SIGUSR1", 8, r.signal},
		{"table edit", 2, func() error { return r.writeTable(r.lastGood()) }},
		{"stall", 1, r.stall},
		{"plugin", 1, r.awaitPlugin},
		{"settle", 1, r.settle},
		{"SIGTERM", 1, r.restart},
	}
	var urn []int
	for at, step := range steps {
		for range step.weight {
			urn = append(urn, at)
		}
	}
	if err := r.start(); err != nil {
		return err
	}
	for range count {
		step := steps[urn[r.random.IntN(len(urn))]]
		r.story = append(r.story, step.name)
		if err := step.take(); err != nil {
			return err
		}
		time.Sleep(time.Duration(r.random.IntN(30)) * time.Millisecond)
	}
	return r.settle()
}

// start runs the server on a new, good Corefile, and expects every acknowledged update to be there.
func (r *run) start() error {
	if err := r.edit(sound); err != nil {
		return err
	}
	process, err := daemon.Start(r.dir, r.binary, "-conf", "Corefile")
	if err != nil {
		return err
	}
	r.process = process
	if err := process.Await(patience, func() bool { return strings.Contains(process.Log(), daemon.Banner) }); err != nil {
		return err
	}
	for _, name := range r.acknowledged {
		if err := r.expectUpdated(name); err != nil {
			return fmt.Errorf("after a restart: %w", err)
		}
	}
	r.startClients()
	return nil
}

// terminate sends SIGTERM, whatever the server is doing, and expects a clean exit.
func (r *run) terminate() error {
	var failures []error
	if r.stopClients != nil {
		failures = append(failures, r.stopClients())
	}
	if r.process.Exited() && r.stopClients != nil {
		failures = append(failures, errors.New("the server has ended by itself"))
	}
	r.stopClients = nil
	_ = r.process.Signal(syscall.SIGTERM) // It fails only if the server has ended.
	for _, conn := range r.stalled {
		_ = conn.Close() // The server would wait 5 s for it.
	}
	r.stalled = nil
	if r.process.Await(patience, r.process.Exited) != nil && !r.process.Exited() {
		r.process.Kill()
	}
	if code := r.process.ExitCode(); code != 0 {
		failures = append(failures, fmt.Errorf("the server has ended with status %d", code))
	}
	for _, report := range daemon.Races(r.process.Log()) {
		failures = append(failures, errors.New(report))
	}
	for _, sign := range []string{"PANIC", "panic"} {
		if strings.Contains(r.process.Log(), sign) {
			failures = append(failures, fmt.Errorf("the log says %q", sign))
		}
	}
	return errors.Join(failures...)
}

func (r *run) restart() error {
	if err := r.terminate(); err != nil {
		return err
	}
	return r.start()
}

func (r *run) signal() error { return r.process.Signal(daemon.ReloadSignal) }

// awaitPlugin returns when the reload plugin has begun to load a slow version, so that the next steps overlap.
func (r *run) awaitPlugin() error {
	if err := r.settle(); err != nil {
		return err
	}
	logged := len(r.process.Log())
	if err := r.edit(slow); err != nil {
		return err
	}
	begun := func() bool { return strings.Contains(r.process.Log()[logged:], "[INFO] Reloading\n") }
	if err := r.process.Await(patience, begun); err != nil {
		return fmt.Errorf("the reload plugin does not notice an edit: %w", err)
	}
	return nil
}

// stall asks for the zone, and reads nothing.
func (r *run) stall() error {
	conn, err := dns.DialTimeout("tcp", daemon.Loopback(r.port), patience)
	if err != nil {
		return err
	}
	r.stalled = append(r.stalled, conn)
	return conn.WriteMsg(new(dns.Msg).SetAxfr(origin))
}

// settle expects a new, good Corefile to take effect, and then no other's key to work.
func (r *run) settle() error {
	if err := errors.Join(r.edit(sound), r.signal()); err != nil {
		return err
	}
	last := r.lastGood()
	inForce := func() bool {
		served, err := r.servedVersion()
		return err == nil && served == last.number
	}
	if err := r.process.Await(patience, inForce); err != nil {
		return fmt.Errorf("version %d does not take effect: %w", last.number, err)
	}
	for _, v := range r.versions[max(0, last.number-5):] {
		accepted, err := r.update(v, v, "tcp")
		if err != nil {
			return err
		}
		if accepted != (v == last) {
			return fmt.Errorf("under version %d, that the key of version %d works is %t", last.number, v.number, accepted)
		}
	}
	return nil
}
