package e164

import "strings"

// MaxDigits is the length of the longest number (ITU-T E.164 §6.1).
const MaxDigits = 15

// Number is an international telephone number, or the start of one.
// The zero value has no digits and is a prefix of every number.
//
// The top 60 bits hold one digit a nibble, first digit highest, and the low 4
// bits the length. Integer order is therefore DNS order: a number comes just
// before all the numbers that start with it.
type Number uint64

const lengthMask = 0xf

// shiftOf returns how many bits lie below the digit at index i.
func shiftOf(i int) int { return 60 - 4*i }

// Len returns the count of digits.
func (n Number) Len() int { return int(n & lengthMask) }

// Digit returns the value, 0 to 9, of the digit at index i.
func (n Number) Digit(i int) byte { return byte(n>>shiftOf(i)) & 0xf }

// Append returns n with one more digit. n must be shorter than MaxDigits.
func (n Number) Append(digit byte) Number {
	withDigit := n | Number(digit)<<shiftOf(n.Len())
	return withDigit + 1 // The length is in the lowest bits.
}

// Prefix returns the first length digits of n, or n if it has no more.
func (n Number) Prefix(length int) Number {
	if length >= n.Len() {
		return n
	}
	rest := ^Number(0) >> (4 * length) // These are the bits of the later digits, and of the length.
	return n&^rest | Number(length)
}

// HasPrefix reports whether n is prefix or starts with it.
func (n Number) HasPrefix(prefix Number) bool { return n.Prefix(prefix.Len()) == prefix }

// Pad returns n filled up to length with digit.
func (n Number) Pad(length int, digit byte) Number {
	for n.Len() < length {
		n = n.Append(digit)
	}
	return n
}

// Value returns the digits read as a decimal integer.
func (n Number) Value() uint64 {
	var value uint64
	for i := range n.Len() {
		value = value*10 + uint64(n.Digit(i))
	}
	return value
}

// Next returns the following number of the same length; false after all nines.
func (n Number) Next() (Number, bool) {
	for i := n.Len() - 1; i >= 0; i-- {
		if digit := n.Digit(i); digit < 9 {
			// With the length of n put back, the digits after the raised one read as zeros.
			return n.Prefix(i).Append(digit+1)&^lengthMask | n&lengthMask, true
		}
	}
	return 0, false
}

// Previous returns the preceding number of the same length; false before all zeros.
func (n Number) Previous() (Number, bool) {
	for i := n.Len() - 1; i >= 0; i-- {
		if digit := n.Digit(i); digit > 0 {
			return n.Prefix(i).Append(digit-1).Pad(n.Len(), 9), true
		}
	}
	return 0, false
}

// AppendDigits appends the digits, without a plus sign.
func (n Number) AppendDigits(b []byte) []byte {
	for i := range n.Len() {
		b = append(b, '0'+n.Digit(i))
	}
	return b
}

// AppendTo appends the form that String returns.
func (n Number) AppendTo(b []byte) []byte { return n.AppendDigits(append(b, '+')) }

// String returns the plus sign and the digits: ENUM's Application Unique String.
func (n Number) String() string { return string(n.AppendTo(make([]byte, 0, MaxDigits+1))) }

// Domain returns the name of n in the user tree under suffix, with a final dot.
func (n Number) Domain(suffix string) string { return n.BranchDomain("", 0, suffix) }

// BranchDomain returns the name of n with label put in after the first position
// digits, of which n must have that many. An empty label gives the user tree.
func (n Number) BranchDomain(label string, position int, suffix string) string {
	name := make([]byte, 0, 2*n.Len()+len(label)+len(suffix)+2)
	for i := n.Len(); i >= 0; i-- {
		if label != "" && i == position {
			name = append(append(name, label...), '.')
		}
		if i > 0 {
			name = append(name, '0'+n.Digit(i-1), '.')
		}
	}
	suffix = strings.TrimSuffix(suffix, ".")
	if suffix != "" || len(name) == 0 {
		name = append(append(name, suffix...), '.')
	}
	return string(name)
}

// Range is every number of one length from First to Last.
type Range struct{ First, Last Number }

// Block returns the numbers of the given length that start with prefix.
func Block(prefix Number, length int) Range {
	return Range{prefix.Pad(length, 0), prefix.Pad(length, 9)}
}

// Count returns how many numbers r holds.
func (r Range) Count() uint64 { return r.Last.Value() - r.First.Value() + 1 }

// Contains reports whether n is in r.
func (r Range) Contains(n Number) bool {
	return n.Len() == r.First.Len() && r.First <= n && n <= r.Last
}

// Under returns the part of r that starts with prefix; false if there is none.
func (r Range) Under(prefix Number) (Range, bool) {
	if prefix.Len() > r.First.Len() {
		return Range{}, false
	}
	block := Block(prefix, r.First.Len())
	part := Range{max(r.First, block.First), min(r.Last, block.Last)}
	return part, part.First <= part.Last
}

// All yields the numbers of r in order.
func (r Range) All(yield func(Number) bool) {
	for n, ok := r.First, true; ok && n <= r.Last && yield(n); {
		n, ok = n.Next()
	}
}

// CommonPrefix returns the digits that all numbers of r start with.
func (r Range) CommonPrefix() Number {
	prefix := r.First
	for !r.Last.HasPrefix(prefix) {
		prefix = prefix.Prefix(prefix.Len() - 1)
	}
	return prefix
}
