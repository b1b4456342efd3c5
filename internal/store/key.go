package store

import (
	"math/bits"

	"github.com/dialtree/dialtree/internal/e164"
)

// A key is a number as it is stored: its length, above 50 bits with its digits as a
// decimal value. Neighbours differ by one, where an e164.Number leaves gaps that would
// cost memory. Keys sort by length first, which is DNS order only within one length.
type key uint64

const (
	keyLengthShift = 50 // Fifteen digits take 50 bits.
	keyValueMask   = 1<<keyLengthShift - 1

	// noKey sorts after every key.
	noKey key = (e164.MaxDigits + 1) << keyLengthShift
)

func keyOf(number e164.Number) key { return keyOfDigits(number, number.Len()) }

// keyOfDigits returns the key of the first length digits of number, filled up with zeros.
func keyOfDigits(number e164.Number, length int) key {
	// A digit takes four bits. Each step joins pairs of neighbours into fields twice as wide.
	v := uint64(number) >> (64 - 4*length)
	v = (v>>4&0x0f0f0f0f0f0f0f0f)*10 + v&0x0f0f0f0f0f0f0f0f
	v = (v>>8&0x00ff00ff00ff00ff)*100 + v&0x00ff00ff00ff00ff
	v = (v>>16&0x0000ffff0000ffff)*10_000 + v&0x0000ffff0000ffff
	v = (v>>32)*100_000_000 + v&0xffffffff
	return key(length)<<keyLengthShift | key(v)
}

// firstKeyFrom returns the lowest key of the given length whose number does not sort before start.
func firstKeyFrom(start e164.Number, length int) key {
	k := keyOfDigits(start, length)
	laterDigits := ^e164.Number(0) >> (4 * length)
	if start&^laterDigits|e164.Number(length) < start {
		k++
	}
	return k
}

func (k key) length() int { return int(k >> keyLengthShift) }

// number is the reverse of keyOf.
func (k key) number() e164.Number {
	v := uint64(k & keyValueMask)
	digits := eightDigits(v/100_000_000)<<32 | eightDigits(v%100_000_000)
	return e164.Number(digits<<(64-4*k.length())) | e164.Number(k.length())
}

// eightDigits returns the decimal digits of v, four bits each.
func eightDigits(v uint64) uint64 {
	return uint64(fourDigits[v/10_000])<<16 | uint64(fourDigits[v%10_000])
}

var fourDigits = func() (digits [10_000]uint16) {
	for v := range digits {
		digits[v] = uint16(v/1000<<12 | v/100%10<<8 | v/10%10<<4 | v%10)
	}
	return digits
}()

// valid reports whether k is the key of a number.
func (k key) valid() bool { return k < noKey && keyOf(k.number()) == k }

// A lengthSet has bit n set for the numbers with n digits.
type lengthSet uint16

func (s *lengthSet) add(k key) { *s |= 1 << k.length() }

func (s lengthSet) all(yield func(length int) bool) {
	for s != 0 && yield(bits.TrailingZeros16(uint16(s))) {
		s &= s - 1 // This clears the lowest bit.
	}
}

// An entry is a number with the index of its value, before it is packed into a part.
type entry struct {
	key   key
	value valueIndex
}
