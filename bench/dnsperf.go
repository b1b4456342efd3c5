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
	program, err := daemon.LookPath("dnsperf")
	if err != nil {
		t.row("all").Note = fmt.Sprintf("%v: %v", errLeftOut, err)
		return nil
	}
	var queries strings.Builder
	random := rand.New(rand.NewPCG(1, 0))
	for range min(data.size, 1e6) {
		queries.WriteString(domainOf(data.pick(random)) + " NAPTR\n")
	}
	path := filepath.Join(b.dataDir, "dnsperf.txt")
	if err := daemon.ReplaceFile(path, queries.String()); err != nil {
		return err
	}
	err = b.interleave(len(servers), func(i int) error {
		return b.runDnsperf(t.row(servers[i].kind.label), servers[i], program, path)
	})
	t.addRatios(colCPURatio, colCPU, knot.label)
	return err
}

var dnsperfSummary = regexp.MustCompile(`(?s)Queries completed:\s+(\d+).*NOERROR (\d+).*Queries per second:\s+([\d.]+)`)

func (b *bench) runDnsperf(r *row, s *server, program, path string) error {
	host, port, _ := net.SplitHostPort(s.address)
	before := s.cpuTime()
	output, err := exec.Command(program, "-s", host, "-p", port, "-d", path, "-l",
		fmt.Sprint(b.seconds.Seconds())).CombinedOutput()
	used := s.cpuTime() - before
	if err != nil {
		return fmt.Errorf("dnsperf: %w\n%s", err, output)
	}
	match := dnsperfSummary.FindStringSubmatch(string(output))
	if match == nil {
		return fmt.Errorf("dnsperf got no answer from %s:\n%s", r.Label, output)
	}
	completed, _ := strconv.ParseFloat(match[1], 64)
	hits, _ := strconv.ParseFloat(match[2], 64)
	rate, _ := strconv.ParseFloat(match[3], 64)
	r.add(colRate, rate)
	r.add(colCPU, float64(used.Microseconds())/completed)
	r.add(colHits, 100*hits/completed)
	return nil
}
