// Package rdata knows what the data of each record type looks like.
//
// A type's [Layout] lists its fields, each of a [Kind]. The master file parser reads text by it,
// and [Check] walks the wire form by it. Check then applies the rules that tie fields together,
// such as the size of a digest. It reports all that BIND refuses, since a single such record would
// make a BIND secondary reject the whole zone. Data that breaks a rule but can still be read
// field by field gets a [Flaw], which the caller may let pass.
//
// The package keeps nothing that it is given.
package rdata
