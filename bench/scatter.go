package main

import (
	"math/bits"
	"strconv"
)

const (
	routingNumbers = 30_000
	// maxRange is all the numbers of +43 and ten more digits.
	maxRange = 10_000_000_000
)

// spread returns how many times its size the range of a dataset's numbers is, or 0 if the range is fixed.
func (d dataset) spread() int {
	switch d.form {
	case sparseTable, routedTable:
		return 100
	case denseTable:
		return 10
	}
	return 0
}

// digitsOf returns the digits of the dataset's i-th number. It is a Feistel network like
// the function digitsOf, but with no division by a variable, since it may be run a billion times.
func (d dataset) digitsOf(i int) [12]byte {
	if d.spread() == 0 {
		return digitsOf(i)
	}
	const low = 100_000
	high := (min(uint64(d.spread())*uint64(d.size), maxRange) + low - 1) / low
	a, b := uint64(i)/low, uint64(i)%low
	for round := uint64(1); round <= 2; round++ {
		a = addModulo(a, mix(b+round<<32), high)
		b = addModulo(b, mix(a+round<<40), low)
	}
	digits := [12]byte{'4', '3'}
	copy(digits[2:], fiveDigits[a][:])
	copy(digits[7:], fiveDigits[b][:])
	return digits
}

// addModulo adds to value, which is below modulus, a number that random picks.
func addModulo(value, random, modulus uint64) uint64 {
	step, _ := bits.Mul64(random, modulus)
	sum := value + step
	return min(sum, sum-modulus) // Below modulus, the difference wraps round to a huge number.
}

var fiveDigits = func() (digits [100_000][5]byte) {
	for i := range digits {
		copy(digits[i][:], strconv.Itoa(len(digits) + i)[1:])
	}
	return digits
}()

// appendRoutingNumber appends ten digits, as North America has them.
func appendRoutingNumber(b []byte, i int) []byte {
	return strconv.AppendUint(b, 2_010_000_000+mix(uint64(i))%routingNumbers*260_000, 10)
}
