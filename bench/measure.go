package main

import (
	"fmt"
	"runtime"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// Columns that several scenarios have.
const (
	colRate     = "queries/s"
	colCPU      = "CPU µs/query"
	colCPURatio = "CPU ÷ Knot's"
	colP50      = "p50 µs"
	colP99      = "p99 µs"
	colLost     = "lost %"
	colLoad     = "load s"
	colMemory   = "memory MB"
	colPeak     = "peak MB"
)

// warmUp goes before each run, since the server before has emptied the CPU's caches.
const warmUp = 100 * time.Millisecond

func (s *server) queries() traffic {
	return traffic{address: s.address, work: &naptrQueries{dataset: s.data}}
}

// saturate adds to r one run of as much of t as s can answer.
func (b *bench) saturate(r *row, s *server, t traffic) (outcome, error) {
	runtime.GC()
	_, err := t.runFor(warmUp)
	var result outcome
	before := s.cpuTime()
	if err == nil {
		result, err = t.runFor(b.seconds)
	}
	if err != nil {
		return result, fmt.Errorf("%s: %w", r.Label, err)
	}
	r.add(colCPU, float64((s.cpuTime()-before).Microseconds())/float64(result.answered))
	r.add(colRate, result.perSecond())
	return result, nil
}

// saturateAndTime follows a run at full load with one at half the rate that it reached.
func (b *bench) saturateAndTime(r *row, s *server, t traffic) error {
	full, err := b.saturate(r, s, t)
	if err != nil {
		return err
	}
	t.rate, t.timed = full.perSecond()/2, true
	half, err := t.runFor(b.seconds)
	if err != nil {
		return fmt.Errorf("%s: %w", r.Label, err)
	}
	r.add(colP50, half.percentile(50))
	r.add(colP99, half.percentile(99))
	r.add(colLost, 100*float64(full.lost()+half.lost())/float64(full.sent+half.sent))
	return nil
}

// loadsAt is how many starts a load time at that size rests on.
func (b *bench) loadsAt(size int) int {
	if size > b.large {
		return 1
	}
	return b.loads
}

// withIRIS adds an IRIS-LWZ listener to a setup, and returns lookups for it.
func withIRIS(what setup) (setup, traffic, error) {
	port, err := daemon.FreePort()
	address := daemon.Loopback(port)
	what.plugins += "\nirislwz " + address + " {\nratelimit 0\n}"
	return what, traffic{address: address, work: &dchkLookups{dataset: what.data}}, err
}

// answers reports whether name has one NAPTR record, and that contains text.
func (s *server) answers(name, text string) bool { return s.answersWithin(5*time.Second, name, text) }

func (s *server) answersWithin(timeout time.Duration, name, text string) bool {
	client := dns.Client{Timeout: timeout}
	reply, _, err := client.Exchange(new(dns.Msg).SetQuestion(name, dns.TypeNAPTR), s.address)
	return err == nil && len(reply.Answer) == 1 && strings.Contains(reply.Answer[0].String(), text)
}
