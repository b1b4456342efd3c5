package main

// distinct is the worst case for a store that shares equal records.
func distinct(b *bench) error {
	size := b.sizes[0]
	return b.compareOn(sizeText(size)+" numbers, every URI different", dataset{distinctZone, size},
		b.chosen(fastpath, chain, knot))
}
