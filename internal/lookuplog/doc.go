// Package lookuplog writes the record of look-ups to files: a [Log] has one JSON line
// for each, and a [Usage] has their counts as CSV, for billing.
//
// Neither makes an answer wait for a disk or a pipe. Each has a goroutine that does all its I/O.
// While that cannot write, a Log drops lines and counts them, and a Usage keeps its counts for later.
//
// Both belong to the process and are found by their file's path, so that server blocks
// can share one, and a Corefile reload neither loses nor repeats anything.
package lookuplog
