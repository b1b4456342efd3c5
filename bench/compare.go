package main

import "slices"

const (
	colLoadRatio   = "load ÷ Knot's"
	colMemoryRatio = "memory ÷ Knot's"
)

func compare(b *bench) error {
	for _, size := range b.sizes {
		data := dataset{portedZone, size}
		if err := b.compareOn(data.label(), data, b.chosen(kinds...)); err != nil {
			return err
		}
	}
	return nil
}

// compareOn serves one master file from each kind of server. Memory is read after each run of queries.
func (b *bench) compareOn(title string, data dataset, kinds []kind) error {
	t := b.table(title, colRate, colCPU, colP50, colP99, colLost, colLoad, colMemory, colCPURatio, colLoadRatio,
		colMemoryRatio)
	t.Charted = []string{colRate, colLoad, colMemory}
	defer b.stopAll()

	resident, visitors := kinds, []kind(nil)
	if data.size > b.large {
		resident = slices.DeleteFunc(slices.Clone(kinds), func(k kind) bool { return !k.ours() })
		visitors = slices.DeleteFunc(slices.Clone(kinds), kind.ours)
	}
	servers, err := b.startTimed(t, resident, data)
	if err == nil && len(visitors) == 0 {
		err = b.race(t, servers)
	}
	if err != nil {
		return err
	}
	for _, k := range visitors {
		visitor, err := b.startTimed(t, []kind{k}, data)
		if err == nil {
			err = b.race(t, slices.Concat(servers, visitor))
		}
		b.stop(visitor...)
		if err != nil {
			return err
		}
	}
	t.addRatios(colCPURatio, colCPU, knot.label)
	t.addRatios(colLoadRatio, colLoad, knot.label)
	t.addRatios(colMemoryRatio, colMemory, knot.label)
	return nil
}

// startTimed starts the servers in turn, several times over, and leaves the last round running.
func (b *bench) startTimed(t *table, kinds []kind, data dataset) (servers []*server, err error) {
	for range b.loadsAt(data.size) {
		b.stop(servers...)
		if servers, err = b.startEach(t, kinds, setup{data: data}); err != nil {
			return nil, err
		}
		kinds = nil // one that was left out is not tried again
		for _, s := range servers {
			t.row(s.kind.label).add(colLoad, s.loadTime.Seconds())
			kinds = append(kinds, s.kind)
		}
	}
	return servers, nil
}

func (b *bench) race(t *table, servers []*server) error {
	for _, s := range servers {
		s.settle()
	}
	return b.interleave(len(servers), func(i int) error {
		s := servers[i]
		r := t.row(s.kind.label)
		err := b.saturateAndTime(r, s, s.queries())
		r.add(colMemory, s.memory())
		return err
	})
}
