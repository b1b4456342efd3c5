package main

import (
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"net"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const colHits = "NOERROR %"

// dnsperf checks our own load generator against the usual one. That is too slow
// to keep the faster servers busy, so their batches are smaller and cost more.
func dnsperf(b *bench) error {
	data := dataset{portedZone, b.sizes[0]}
	var servers []*server
	for _, k := range b.chosen(fastpath, chain, knot) {
		s, err := b.start(setup{kind: k, data: data})
		if errors.Is(err, errLeftOut) {
			log.Printf("%s is %v", k.label, err)
			continue
		}
		if err != nil {
			return err
		}
		servers = append(servers, s)
	}
	return b.raceWithDnsperf(data, servers)
}

// raceWithDnsperf adds a table of what dnsperf gets from each server.
func (b *bench) raceWithDnsperf(data dataset, servers []*server) error {
	t := b.table(sizeText(data.size)+" numbers, asked by dnsperf", colRate, colCPU, colHits, colCPURatio)
	load, err := b.newDnsperf(data)
	if errors.Is(err, errLeftOut) {
		t.row("all").Note = err.Error()
		return nil
	}
	if err != nil {
		return err
	}
	err = b.interleave(len(servers), func(i int) error {
		_, err := load.run(t.row(servers[i].kind.label), servers[i])
		return err
	})
	t.addRatios(colCPURatio, colCPU, knot.label)
	return err
}

// A dnsperfLoad is the program, and its file of queries.
type dnsperfLoad struct {
	program, queries string
	seconds          time.Duration
}

func (b *bench) newDnsperf(data dataset) (dnsperfLoad, error) {
	program, err := daemon.LookPath("dnsperf")
	if err != nil {
		return dnsperfLoad{}, fmt.Errorf("%w: %w", errLeftOut, err)
	}
	var queries strings.Builder
	random := rand.New(rand.NewPCG(1, 0))
	for range min(data.size, 1e6) {
		queries.WriteString(domainOf(data.pick(random)) + " NAPTR\n")
	}
	load := dnsperfLoad{program, filepath.Join(b.dataDir, "dnsperf.txt"), b.seconds}
	return load, daemon.ReplaceFile(load.queries, queries.String())
}

var dnsperfSummary = regexp.MustCompile(`(?s)Queries completed:\s+(\d+).*NOERROR (\d+).*Queries per second:\s+([\d.]+)`)

// run adds one run to r, with further flags for dnsperf.
func (d dnsperfLoad) run(r *row, s *server, flags ...string) (answered int, err error) {
	host, port, _ := net.SplitHostPort(s.address)
	flags = append([]string{"-s", host, "-p", port, "-d", d.queries, "-l", fmt.Sprint(d.seconds.Seconds())}, flags...)
	before, clockErr := exactCPUTime(s.PID())
	output, err := exec.Command(d.program, flags...).CombinedOutput()
	after, laterClockErr := exactCPUTime(s.PID())
	if err := errors.Join(err, clockErr, laterClockErr); err != nil {
		return 0, fmt.Errorf("dnsperf: %w\n%s", err, output)
	}
	match := dnsperfSummary.FindStringSubmatch(string(output))
	if match == nil {
		return 0, fmt.Errorf("dnsperf got no answer from %s:\n%s", r.Label, output)
	}
	completed, _ := strconv.ParseFloat(match[1], 64)
	hits, _ := strconv.ParseFloat(match[2], 64)
	rate, _ := strconv.ParseFloat(match[3], 64)
	r.add(colRate, rate)
	r.add(colCPU, float64((after-before).Microseconds())/completed)
	r.add(colHits, 100*hits/completed)
	return int(completed), nil
}
