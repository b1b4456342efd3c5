package main

import (
	"fmt"
	"path/filepath"
	"strings"

	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const namedClients = 1000

// A service is one way to configure who may ask. None has `fastpath` in its Corefile.
type service struct {
	label, plugins string
}

// services returns an open service, one for named clients, and one behind the stock acl plugin.
// The load comes from one address, so it is that of one client among the thousand.
func (b *bench) services() ([]service, error) {
	var rows strings.Builder
	rows.WriteString("name,network,rate\nload,127.0.0.0/8,10000000\n")
	for i := range namedClients - 1 {
		fmt.Fprintf(&rows, "carrier%d,%d.%d.0.0/16,1000\n", i, 20*(i/250)+100, i%250)
	}
	path := filepath.Join(b.dataDir, "clients.csv")
	if err := daemon.ReplaceFile(path, rows.String()); err != nil {
		return nil, err
	}
	const prometheus = "\nprometheus 127.0.0.1:0"
	return []service{
		{"plain", ""},
		{"1,000 clients, prometheus", fmt.Sprintf("clients %q", path) + prometheus},
		{"acl, prometheus", "acl {\nallow net 10.0.0.0/8 127.0.0.0/8\nblock\n}" + prometheus},
	}, nil
}

func (s service) setup(data dataset) setup {
	return setup{kind: kind{label: s.label, directive: "enum"}, data: data, plugins: s.plugins}
}

// closedService measures what it costs to know one's clients, beside a Knot that answers anybody.
func closedService(b *bench) error {
	data := dataset{portedZone, b.sizes[0]}
	own := b.table(data.label()+", asked by our own generator", colRate, colCPU, colCPURatio)
	services, err := b.services()
	if err != nil {
		return err
	}
	servers, err := b.startEach(own, b.chosen(knot), setup{data: data})
	if err != nil {
		return err
	}
	for _, service := range services {
		s, err := b.start(service.setup(data))
		if err != nil {
			return err
		}
		servers = append(servers, s)
	}
	for _, s := range servers {
		s.settle()
	}
	err = b.interleave(len(servers), func(i int) error {
		_, err := b.saturate(own.row(servers[i].kind.label), servers[i], servers[i].queries())
		return err
	})
	if err != nil {
		return err
	}
	own.addRatios(colCPURatio, colCPU, knot.label)
	return b.raceWithDnsperf(data, servers)
}

const (
	viewClients   = 8
	colOfOneTable = "memory ÷ one line's"
)

// views compares the memory of a table that has one line with that of one that has further lines for eight clients.
func views(b *bench) error {
	data := dataset{portedTable, b.sizes[len(b.sizes)-1]}
	t := b.table(data.label()+" with lines for clients", colLoad, colMemory, colPeak, colRate, colCPU, colOfOneTable)
	var named, lines strings.Builder
	for i := range viewClients {
		fmt.Fprintf(&named, "client c%d 127.0.0.%d\n", i, i+1)
		// The load comes from the first client, and its answers are checked against the usual line.
		suffix := strings.Repeat(fmt.Sprintf(";client=%d", i), min(i, 1))
		fmt.Fprintf(&lines, "%s%s for c%d\n", tableRule, suffix, i)
	}
	for _, variant := range [][2]string{{"one line", ""}, {"eight clients' lines too", lines.String()}} {
		what := service{variant[0], "clients {\n" + named.String() + "}"}.setup(data)
		what.tableLines = variant[1]
		s, err := b.start(what)
		if err != nil {
			return err
		}
		s.settle()
		r := t.row(variant[0])
		r.add(colLoad, s.loadTime.Seconds())
		if _, err := b.saturate(r, s, s.queries()); err != nil {
			return err
		}
		r.add(colMemory, s.memory())
		r.add(colPeak, s.peakMemory())
		b.stop(s)
	}
	t.addRatios(colOfOneTable, colMemory, t.Rows[0].Label)
	return nil
}
