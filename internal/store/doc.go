// Package store keeps millions of telephone numbers in little memory. It knows
// nothing of the DNS: a value is a string of octets that only the caller can read.
//
// # Types
//
// A [Map] gives single numbers their values. A [MapBuilder] collects the numbers,
// in any order, and sorts them once.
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
// callers. Equal values are stored once, in an arena (arena.go). A single number then
// costs 12 octets in a sorted array (entries.go). Neither holds pointers, so the
// garbage collector never scans them. A range costs the same whatever its width.
package store
