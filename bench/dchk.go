package main

func dchk(b *bench) error {
	data := dataset{portedZone, b.sizes[0]}
	t := b.table("DCHK over IRIS-LWZ beside DNS, "+data.label(), colRate, colCPU, colP50, colP99, colLost, colCPURatio)
	what, lookups, err := withIRIS(setup{kind: chain, data: data})
	if err != nil {
		return err
	}
	ours, err := b.start(what)
	if err != nil {
		return err
	}
	r := t.row("dialtree DCHK")
	others, err := b.startEach(t, b.chosen(knot), setup{data: data})
	if err != nil {
		return err
	}
	err = b.interleave(len(others)+1, func(i int) error {
		if i == len(others) {
			return b.saturateAndTime(r, ours, lookups)
		}
		return b.saturateAndTime(t.row(others[i].kind.label), others[i], others[i].queries())
	})
	t.addRatios(colCPURatio, colCPU, knot.label)
	return err
}
