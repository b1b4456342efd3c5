// Package load holds what every loader shares: reading text as people save it,
// reporting faults by file and line, and noticing that files have changed.
//
// # Types
//
// A [Job] is one attempt to load something. A loader opens its files with [Job.Open],
// which undoes gzip, UTF-16 and byte-order marks, and reports each [Fault] to the Job.
// A [Place] is a line of a file.
//
// A [Source] repeats such a Job when its files have changed, and keeps the last good
// result. It is for one goroutine. A [Watched] is a Source that many may share, and is
// what the rest of the program uses.
//
// The loaders are the packages below this one: master, table, postgres and registration.
//
// # Memory
//
// A Watched keeps its last good value until the next good one replaces it. While a file
// is read again, both versions are in memory.
package load
