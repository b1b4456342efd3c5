package main

import (
	"fmt"
	"strconv"
)

const (
	colServerCores = "cores used by the server"
	colSpeedUp     = "queries/s ÷ one core's"
)

// cores gives the server one core, and then two. On a machine with only two, the second is also that
// of the load, which never sleeps. The server's share of the cores then shows what holds it back.
func cores(b *bench) error {
	data := dataset{portedZone, b.sizes[0]}
	t := b.table(data.label()+" on one and two cores", colRate, colCPU, colServerCores, colSpeedUp)
	services, err := b.services()
	if err != nil {
		return err
	}
	var servers []*server
	for count, cpus := range []string{strconv.Itoa(b.cpus[0]), fmt.Sprintf("%d,%d", b.cpus[0], b.cpus[1])} {
		what := services[1].setup(data)
		what.kind.label, what.cpus = fmt.Sprintf("%s, %d of %d cores", what.kind.label, count+1, len(b.cpus)), cpus
		s, err := b.start(what)
		if err != nil {
			return err
		}
		s.settle()
		servers = append(servers, s)
	}
	err = b.interleave(len(servers), func(i int) error {
		r := t.row(servers[i].kind.label)
		result, err := b.saturate(r, servers[i], servers[i].queries())
		if err != nil {
			return err
		}
		microseconds := r.Samples[colCPU][len(r.Samples[colCPU])-1]
		r.add(colServerCores, microseconds*result.perSecond()/1e6)
		return nil
	})
	if len(b.cpus) == 2 {
		t.row(servers[1].kind.label).Note = "the load runs on the second core too"
	}
	t.addRatios(colSpeedUp, colRate, servers[0].kind.label)
	return err
}
