package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv/daemon"
	"github.com/dialtree/dialtree/internal/testenv/interleave"
)

const (
	colDone        = "done"
	colGoroutines  = "goroutines"
	colDescriptors = "descriptors"
	colHeap        = "heap MB"

	soakQueryRate  = 5000
	soakLookupRate = 1000
	soakPorted     = 500 // numbers that updates go round, so that the data does not grow
	soakParts      = 5
)

// A chore is one thing that a soak does over and over.
type chore struct {
	label string
	pause time.Duration
	do    func(round int) error
}

// soak fails on a wrong answer, on a loss that the kernel has not caused, or if the last fifth
// of the run needs clearly more than the second.
func soak(b *bench) error {
	data := dataset{portedTable, b.sizes[0]}
	path := filepath.Join(b.dataDir, "soak.csv")
	defer os.Remove(path)
	metricsPort, err := daemon.FreePort()
	metrics := daemon.Loopback(metricsPort)
	what, lookups, irisErr := withIRIS(withUpdates(setup{kind: fastpath, data: data, path: path,
		properties: "reload 200ms\n" + writtenTable, tableLines: "name dump\nguard 5%\n", plugins: "prometheus " + metrics}))
	webPort, webErr := daemon.FreePort()
	sipPort, sipErr := daemon.FreePort()
	if err := errors.Join(err, irisErr, webErr, sipErr, data.write(path, markerRow(0))); err != nil {
		return err
	}
	invites := traffic{address: daemon.Loopback(sipPort), work: &sipInvites{data}, rate: soakLookupRate}
	requests := webTraffic{daemon.Loopback(webPort), data, data.isRightJSON}
	what.plugins += fmt.Sprintf(
		"\n%s\nenumsip %s\nclients {\nclient load 127.0.0.0/8\nlog lookups.log\nusage usage.csv\n}",
		webWithToken(requests.address), invites.address)
	s, err := b.start(what)
	if err != nil {
		return err
	}
	work := b.table(fmt.Sprintf("Work done in %v on %s", b.soak, data.label()), colDone, colMissed,
		colOverdue, colServerFull, colOwnFull, colUnexplained, colServerPause, colOwnPause)
	usage := b.table("Resources in each fifth of that time", colGoroutines, colDescriptors, colHeap, colMemory)

	ctx, cancel := context.WithTimeout(context.Background(), b.soak)
	defer cancel()
	var workers sync.WaitGroup
	var failuresMu sync.Mutex
	var failures error
	spawn := func(label string, run func(*row) error) {
		r := work.row(label)
		workers.Go(func() {
			if err := run(r); err != nil {
				failuresMu.Lock()
				defer failuresMu.Unlock()
				failures = errors.Join(failures, fmt.Errorf("%s: %w", label, err))
				cancel()
			}
		})
	}
	queries := s.queries()
	queries.rate, lookups.rate = soakQueryRate, soakLookupRate
	spawn("DNS queries", func(r *row) error { return queries.soak(ctx, r) })
	spawn("DCHK lookups", func(r *row) error { return lookups.soak(ctx, r) })
	spawn("SIP look-ups", func(r *row) error { return invites.soak(ctx, r) })
	spawn("JSON look-ups", func(r *row) error { return requests.soak(ctx, r) })
	for _, c := range []chore{
		{"updates", 20 * time.Millisecond, s.portAndCheck},
		{"HTTP writes", 20 * time.Millisecond, func(round int) error { return s.writeAndCheck(requests.address, round) }},
		{"table edits, each after a held one", 3 * time.Second, s.editTable},
		{"log rotations", 10 * time.Second, func(int) error { return os.Remove(filepath.Join(s.dir, "lookups.log")) }},
		{"Corefile reloads", 7 * time.Second, s.reloadCorefile},
		{"readings", b.soak / 200, s.usageReader(usage, metrics, b.soak)},
	} {
		spawn(c.label, func(r *row) error { return c.repeat(ctx, r) })
	}
	spawn("random steps around reloads, on a second server", func(r *row) error { return b.interleaveReloads(ctx, r) })
	workers.Wait()
	return errors.Join(failures, checkFlat(usage))
}

// interleaveReloads takes one seed after another. A failure names its seed and its steps.
func (b *bench) interleaveReloads(ctx context.Context, r *row) error {
	const steps = 100
	var seed uint64
	for ctx.Err() == nil && daemon.ReloadSignal != nil {
		seed++
		dir, err := os.MkdirTemp(b.dataDir, "interleave")
		if err != nil {
			return err
		}
		if err := errors.Join(interleave.Run(b.binary, dir, seed, steps), os.RemoveAll(dir)); err != nil {
			return err
		}
	}
	r.add(colDone, float64(seed*steps))
	return nil
}

// soak asks over one connection for the whole time, so a reload that closes it is a failure.
func (t webTraffic) soak(ctx context.Context, r *row) error {
	conn, err := net.Dial("tcp", t.address)
	if err != nil {
		return err
	}
	defer conn.Close()
	conns := []*webConn{{Conn: conn, replies: bufio.NewReader(conn)}}
	askOnce := func(int) error {
		if err := conn.SetDeadline(time.Now().Add(time.Minute)); err != nil {
			return err
		}
		_, err := t.runFor(conns, 0)
		return err
	}
	return chore{pause: time.Second / soakLookupRate, do: askOnce}.repeat(ctx, r)
}

func (c chore) repeat(ctx context.Context, r *row) error {
	for round := 1; ; round++ {
		select {
		case <-ctx.Done():
			r.add(colDone, float64(round-1))
			return nil
		case <-time.After(c.pause):
		}
		if err := c.do(round); err != nil {
			return err
		}
	}
}

// portAndCheck updates a number that the queries never ask for.
func (s *server) portAndCheck(round int) error {
	name, host := domainOf(2*s.data.size+round%soakPorted), fmt.Sprintf("round%d.example.net", round)
	update := func() error {
		socket, err := net.Dial("udp", s.address)
		if err != nil {
			return err
		}
		defer socket.Close()
		return port(socket, name, host)
	}
	if err := s.resend(update); err != nil {
		return err
	}
	return s.checkServed(name, host)
}

// writeAndCheck writes a number that neither the queries nor the updates touch.
func (s *server) writeAndCheck(address string, round int) error {
	index, carrier := 3*s.data.size+round%soakPorted, fmt.Sprint("-round", round)
	transport := &http.Transport{DisableKeepAlives: true}
	url := fmt.Sprintf("http://%s/v1/tables/ported/rows/%s", address, digitsOf(index))
	if err := sendWrite(transport, http.MethodPut, url, fmt.Appendf(nil, `{"carrier":%q}`, carrier)); err != nil {
		return err
	}
	return s.checkServed(domainOf(index), carrier+".")
}

func (s *server) checkServed(name, host string) error {
	return s.resend(func() error {
		client := dns.Client{Timeout: 10 * time.Second}
		reply, _, err := client.Exchange(new(dns.Msg).SetQuestion(name, dns.TypeNAPTR), s.address)
		if err == nil && (len(reply.Answer) != 1 || !strings.Contains(reply.Answer[0].String(), host)) {
			return fmt.Errorf("the acknowledged change of %s is not served", name)
		}
		return err
	})
}

// editTable first delivers a tenth of the dump. If that were served, the queries would get wrong answers.
func (s *server) editTable(round int) error {
	logged := len(s.Log())
	if err := (dataset{s.data.form, s.data.size / 10}).write(s.path, markerRow(round)); err != nil {
		return err
	}
	isHeld := func() bool { return strings.Contains(s.Log()[logged:], "table dump is held") }
	if err := s.Await(time.Minute, isHeld); err != nil {
		return err
	}
	if err := s.data.write(s.path, markerRow(round)); err != nil {
		return err
	}
	return s.awaitMarker(round, time.Minute)
}

// reloadCorefile offers a faulty Corefile one time in three.
func (s *server) reloadCorefile(round int) error {
	path := filepath.Join(s.dir, "Corefile")
	sound, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	offered, want := string(sound), "Reloading complete"
	if round%3 == 0 {
		offered, want = strings.Replace(offered, "head.zone", "missing.zone", 1), "[ERROR] SIGUSR1"
	}
	logged := len(s.Log())
	if err := errors.Join(daemon.ReplaceFile(path, offered), s.Signal(daemon.ReloadSignal)); err != nil {
		return err
	}
	if err := s.Await(time.Minute, func() bool { return strings.Contains(s.Log()[logged:], want) }); err != nil {
		return fmt.Errorf("%w:\n%s", err, s.Log()[logged:])
	}
	return daemon.ReplaceFile(path, string(sound))
}

func (s *server) usageReader(usage *table, address string, length time.Duration) func(int) error {
	began := time.Now()
	return func(int) error {
		var metrics daemon.Metrics
		scrape := func() bool { // a reload closes the listener for a moment
			var err error
			metrics, err = daemon.Scrape(address)
			return err == nil
		}
		if err := s.Await(time.Minute, scrape); err != nil {
			return err
		}
		r := usage.row(fmt.Sprint(min(soakParts, 1+int(time.Since(began)*soakParts/length))))
		r.add(colGoroutines, metrics.Sum("go_goroutines"))
		r.add(colDescriptors, metrics.Sum("process_open_fds"))
		r.add(colHeap, metrics.Sum("go_memstats_heap_alloc_bytes")/1e6)
		r.add(colMemory, s.memory())
		return nil
	}
}

func checkFlat(usage *table) (err error) {
	if len(usage.Rows) < soakParts {
		return errors.New("there are too few readings to show a trend")
	}
	early, late := usage.Rows[1], usage.Rows[soakParts-1]
	for column, slack := range map[string]float64{
		colGoroutines: 3, colDescriptors: 2, colMemory: early.median(colMemory) / 5,
	} {
		if late.median(column) > early.median(column)+slack {
			err = errors.Join(err, fmt.Errorf("%s rose from %s to %s", column, figure(early.median(column)),
				figure(late.median(column))))
		}
	}
	return err
}
