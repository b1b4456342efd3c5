package main

const (
	colLoadEach  = "load ns/number"
	colSpeedup   = "times Knot's speed"
	colPeakRatio = "peak ÷ memory"
	colBytesEach = "bytes per further number"
)

// tables loads a porting list of each size, and has Knot load the first size as a zone.
func tables(b *bench) error {
	t := b.table("A table of scattered numbers", colLoad, colLoadEach, colSpeedup, colMemory, colPeak, colPeakRatio,
		colBytesEach)
	var previous *row
	for i, size := range b.sizes {
		data := dataset{portedTable, size}
		r := t.row("dialtree, " + data.label())
		for range b.loads {
			if err := b.loadOnce(r, setup{kind: chain, data: data}); err != nil {
				return err
			}
		}
		if previous != nil {
			r.add(colBytesEach, 1e6*(r.median(colMemory)-previous.median(colMemory))/float64(size-b.sizes[i-1]))
		}
		previous = r
	}
	data := dataset{portedZone, b.sizes[0]}
	servers, err := b.startEach(t, b.chosen(knot), setup{data: data})
	for _, s := range servers {
		reference := t.row(knot.label)
		reference.Note = data.label() + " in a master file"
		s.addLoad(reference)
		for _, r := range t.Rows {
			r.add(colSpeedup, reference.median(colLoadEach)/r.median(colLoadEach))
		}
	}
	return err
}

// loadOnce adds one start to r, and checks that the numbers then answer.
func (b *bench) loadOnce(r *row, what setup) error {
	s, err := b.start(what)
	if err != nil {
		return err
	}
	defer b.stop(s)
	s.addLoad(r)
	_, err = s.queries().runFor(warmUp)
	return err
}

// addLoad adds to r what a server that has just started took.
func (s *server) addLoad(r *row) {
	s.settle()
	steady, peak := s.memory(), s.peakMemory()
	r.add(colLoad, s.loadTime.Seconds())
	r.add(colLoadEach, float64(s.loadTime)/float64(s.data.size))
	r.add(colMemory, steady)
	r.add(colPeak, peak)
	r.add(colPeakRatio, peak/steady)
}
