// Package store keeps millions of telephone numbers in little memory. It knows
// nothing of the DNS: a value is a string of octets that only the caller can read.
//
// # Types
//
// A [Map] gives single numbers their values. A [MapBuilder] collects the numbers,
// in any order.
//
// [Ranges] gives values to ranges of numbers. Ranges may overlap, and then the
// narrowest wins. A [RangesBuilder] collects them.
//
// Both are in DNS order, in which a number sorts right before the longer ones that
// start with it. So "is there anything below this name" is one call of Next.
//
// # Memory
//
// A Map and a Ranges never change, so any number of goroutines may read them. With
// returns a new one that shares nearly all its memory with the old.
//
// Builders copy the values that they are given. A value that is read back points
// into the store and stays valid for ever, but it keeps up to a megabyte of other
// values alive. Copy one that is kept for long.
//
// # Encoding
//
// The encoding is private to this package, and can change without a change to its
// callers. Equal values are stored once, in an arena (arena.go). Single numbers become
// keys without gaps (key.go), and up to 8,192 neighbours are packed into a part (part.go).
// There a number costs 2 + log2(mean gap) bits, and log2(distinct values) bits for its
// value: under 2 octets if every hundredth number goes to one of 40 carriers. Neither
// holds pointers, so the garbage collector never scans them. A range costs the same
// whatever its width. BenchmarkEncodings compares this with a sorted array and with
// delta-coded blocks.
//
// Changes wait in a small B-tree until one part has enough of them. Then that part alone
// is written anew (map_edit.go).
//
// # Images
//
// An [ImageWriter] writes both types much as they lie in memory, and an [ImageReader]
// reads them back without sorting. Whatever octets it is given, it returns an error or
// a value that is safe to use. Files, versions and checksums are the caller's business.
package store
