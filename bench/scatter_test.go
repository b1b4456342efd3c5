package main

import (
	"strconv"
	"testing"
)

func TestScatteredNumbersFillTheirRangeWithoutRepeats(t *testing.T) {
	for _, d := range []dataset{{routedTable, 50_000}, {denseTable, aBillion}} {
		seen, highest := map[int]bool{}, 0
		for i := range 100_000 {
			digits := d.digitsOf(i)
			number, _ := strconv.Atoi(string(digits[2:]))
			if seen[number] {
				t.Fatalf("%s: number %d came before", d.form, i)
			}
			seen[number], highest = true, max(highest, number)
		}
		if width := d.spread() * d.size; highest >= width || highest < width/100*99 {
			t.Errorf("%s: the highest number is %d of %d", d.form, highest, width)
		}
	}
}
