package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const (
	colOfFloor   = "CPU ÷ the floor's"
	colOfPlain   = "CPU ÷ plain's"
	colLinesLost = "lines lost"
	colNeighbour = "the other block's answers %"

	plainLabel  = "plain"
	lookupsFile = "lookups.json"
	// clientSubnet is dnsperf's flag for the EDNS option that says 192.0.2.0/24.
	clientSubnet = "-E8:00011800c00002"
)

// everyday measures the Corefiles that people write, beside a bare one and a program that only echoes.
func everyday(b *bench) error {
	data := dataset{portedZone, b.sizes[0]}
	if err := b.everydayCosts(data); err != nil {
		return err
	}
	b.stopAll()
	return b.everydayOverload(data)
}

// A contestant is one row of a race: a server, and further flags for dnsperf.
type contestant struct {
	label  string
	server *server
	flags  []string
}

func (b *bench) everydayCosts(data dataset) error {
	flatOut := b.table(data.label()+", asked by dnsperf", colRate, colCPU, colOfFloor, colOfPlain)
	load, err := b.newDnsperf(data)
	if errors.Is(err, errLeftOut) {
		flatOut.row("all").Note = err.Error()
		return nil
	}
	if err != nil {
		return err
	}
	floor, err := b.startFloor()
	if err != nil {
		return err
	}
	usual, err := usualPlugins()
	if err != nil {
		return err
	}
	var servers []*server
	for _, service := range []service{
		{plainLabel, ""},
		{"errors, health, ready, prometheus, cache, loop, reload, loadbalance", usual},
		{"the log of clients", "clients {\nclient load 127.0.0.0/8\nlog " + lookupsFile + "\n}"},
	} {
		s, err := b.start(service.setup(data))
		if err != nil {
			return err
		}
		s.settle()
		servers = append(servers, s)
	}
	plain, withPlugins, logging := servers[0], servers[1], servers[2]
	race := func(t *table, contestants ...contestant) error {
		defer t.addRatios(colOfFloor, colCPU, floorLabel)
		defer t.addRatios(colOfPlain, colCPU, plainLabel)
		return b.interleave(len(contestants), func(i int) error {
			c := contestants[i]
			_, err := load.run(t.row(c.label), c.server, c.flags...)
			return err
		})
	}

	// This comes first, while the log is still short.
	logged := b.table("The log of clients at 50,000 queries a second", colRate, colCPU, colLinesLost)
	if err := b.countLostLines(logged.row(logging.kind.label), logging, load); err != nil {
		return err
	}
	err = race(flatOut,
		contestant{floorLabel, floor, nil},
		contestant{plainLabel, plain, nil},
		contestant{withPlugins.kind.label, withPlugins, nil},
		contestant{"with a client subnet", plain, []string{clientSubnet}},
		contestant{logging.kind.label, logging, nil})
	if err != nil {
		return err
	}
	slowly := []string{"-Q20000"}
	return race(b.table("The same at 20,000 queries a second", colRate, colCPU, colOfFloor),
		contestant{floorLabel, floor, slowly},
		contestant{plainLabel, plain, slowly})
}

// usualPlugins returns the lines that most Corefiles have.
func usualPlugins() (string, error) {
	lines := "errors\ncache\nloop\nreload\nloadbalance\n"
	for _, listener := range []string{"health", "ready", "prometheus"} {
		port, err := daemon.FreePort()
		if err != nil {
			return "", err
		}
		lines += listener + " " + daemon.Loopback(port) + "\n"
	}
	return lines, nil
}

// countLostLines compares the NAPTR queries that dnsperf has had answered with the lines in the server's log.
func (b *bench) countLostLines(r *row, s *server, load dnsperfLoad) error {
	lines := func() int {
		text, _ := os.ReadFile(filepath.Join(s.dir, lookupsFile)) // A missing file has no lines.
		return bytes.Count(text, []byte("\n"))
	}
	const flushed = 2 * time.Second
	time.Sleep(flushed)
	before := lines()
	load.seconds *= time.Duration(b.runs)
	answered, err := load.run(r, s, "-Q50000")
	time.Sleep(flushed)
	r.add(colLinesLost, float64(max(answered-(lines()-before), 0)))
	return err
}

// everydayOverload gives the plugin chain more than it can answer.
func (b *bench) everydayOverload(data dataset) error {
	length := min(b.overload, 2*b.seconds)
	t := b.table(fmt.Sprintf("%v of overload in the plugin chain", length),
		colRate, colOffered, colAnswered, colOfPeak, colNeighbour, colMemory)
	for _, service := range []service{
		{"rewrite", "rewrite name a.example b.example"}, {"the stock log", "log"}, {"whoami beside the fast path", ""},
	} {
		what := service.setup(data)
		what.neighbour, what.outputToFile = true, true
		s, err := b.start(what)
		if err != nil {
			return err
		}
		s.settle()
		o := overloading{server: s, length: length, heavy: s.queries()}
		o.light = traffic{address: s.address, work: neighbourQueries{}}
		floods := b.loads
		if service.plugins == "" {
			o.heavy, o.light, floods = o.light, o.heavy, 1
		}
		if err := b.overloadChain(t, o, floods); err != nil {
			return err
		}
		b.stop(s)
	}
	return nil
}

// An overloading is the traffic for two blocks of one server.
type overloading struct {
	server       *server
	length       time.Duration
	heavy, light traffic
}

// overloadChain takes the peak anew before each overload, since the machine's speed drifts.
func (b *bench) overloadChain(t *table, o overloading, floods int) error {
	type overloadRow struct {
		label     string
		timesPeak float64
		withLight bool
	}
	const asFastAsPossible = 1000
	rows := slices.Repeat([]overloadRow{{"flooded", asFastAsPossible, false}}, floods)
	rows = append(rows,
		overloadRow{"at four times its peak, while the other block is asked", 4, true},
		overloadRow{"flooded, while the other block is asked", asFastAsPossible, true})
	for _, row := range rows {
		r := t.row(o.server.kind.label + ", " + row.label)
		peak, err := b.saturate(r, o.server, o.heavy)
		if err != nil {
			return err
		}
		answered, err := o.run(r, row.timesPeak*peak.perSecond(), row.withLight)
		if err != nil {
			return err
		}
		r.add(colOfPeak, answered/peak.perSecond())
	}
	return nil
}

// run returns how many of the heavy traffic's queries were answered in a second.
func (o overloading) run(r *row, rate float64, withLight bool) (float64, error) {
	ctx, cancel := context.WithTimeout(context.Background(), o.length)
	defer cancel()
	o.heavy.rate = rate
	o.light.rate, o.light.gentle = 200, true
	var light outcome
	var asking sync.WaitGroup
	if withLight {
		asking.Go(func() { light, _ = o.light.run(ctx) }) // Getting no answer at all is a result here.
	}
	heavy, err := o.heavy.run(ctx)
	asking.Wait()
	answered := float64(heavy.answered) / o.length.Seconds()
	r.add(colOffered, float64(heavy.sent)/o.length.Seconds())
	r.add(colAnswered, answered)
	r.add(colNeighbour, 100*float64(light.answered)/float64(light.sent))
	r.add(colMemory, o.server.memory())
	return answered, err
}

// neighbourZone has a server block of its own, with the whoami plugin.
const neighbourZone = "neighbour"

// neighbourQueries ask for that zone's address.
type neighbourQueries struct{}

func (neighbourQueries) pick(*rand.Rand) int { return 0 }

func (neighbourQueries) appendRequest(b []byte, id uint16, _ int) []byte {
	b = append(appendHeader(b, id), byte(len(neighbourZone)))
	return append(b, neighbourZone+"\x00\x00\x01\x00\x01"...)
}

func (neighbourQueries) id(reply []byte) uint16 { return binary.BigEndian.Uint16(reply) }

func (neighbourQueries) judge(reply []byte, _ int) verdict { return rightIf(reply[3]&0xf == 0) }
