// Package naptr parses, checks and applies the rules of ENUM (RFC 3402, 3403
// and 6116), and reads and writes branch location records.
//
// A [Rule] is one NAPTR record, and a [BLR] one branch location record; both are plain values. A
// [Checker] returns a [Finding] for each thing that is wrong with a rule, and [ClientProblems]
// names what is right but fails in a real client. A Checker is for one goroutine.
//
// A rule's regexp is parsed here, and then translated for package regexp. Go's own POSIX mode
// accepts patterns that BIND and the C libraries of ENUM clients refuse.
package naptr
