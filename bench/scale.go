package main

const colGrowth = "÷ the first size's"

// scale interleaves the sizes, which compare measures minutes apart.
func scale(b *bench) error {
	for _, k := range b.chosen(fastpath, chain) {
		t := b.table(k.label+" at each size", colRate, colCPU, colGrowth)
		servers, err := b.startSizes(t, setup{kind: k, data: dataset{form: portedZone}})
		if err != nil {
			return err
		}
		err = b.interleave(len(servers), func(i int) error {
			_, err := b.saturate(t.row(servers[i].data.label()), servers[i], servers[i].queries())
			return err
		})
		if err != nil {
			return err
		}
		t.addRatios(colGrowth, colCPU, t.Rows[0].Label)
		b.stopAll()
	}
	return nil
}

// startSizes starts a server for each size, and gives each a row of t.
func (b *bench) startSizes(t *table, what setup) (servers []*server, err error) {
	for _, what.data.size = range b.sizes {
		s, err := b.start(what)
		if err != nil {
			return nil, err
		}
		s.settle()
		t.row(what.data.label())
		servers = append(servers, s)
	}
	return servers, nil
}
