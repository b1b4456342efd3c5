package main

const colServing = "memory under load MB"

func huge(b *bench) error {
	data := dataset{portedTable, b.huge}
	t := b.table("A table of "+data.label(), colLoad, colLoadEach, colMemory, colPeak, colPeakRatio, colServing,
		colRate, colCPU)
	s, err := b.start(setup{kind: fastpath, data: data})
	if err != nil {
		return err
	}
	r := t.row(s.kind.label)
	s.addLoad(r)
	return b.interleave(1, func(int) error {
		_, err := b.saturate(r, s, s.queries())
		r.add(colServing, s.memory())
		return err
	})
}
