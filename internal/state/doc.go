// Package state keeps on disk what a zone's files do not hold: accepted updates,
// the served serial, the history for IXFR, and copies of data that came over the network.
//
// Each zone has one bbolt file. Every value ends in a checksum over its key and
// itself. docs/state-file.md describes the format.
//
// [Open] verifies the file and returns a [Store], which one process at a time may have. [Served] is
// the serial, with a fingerprint of what it stands for. A [Copy] is a list of chunks whose content
// only its user knows, and so is a [Step] of the history.
//
// [Backup] copies a file. If a server has it, that server sends the copy: see [Store.ServeBackups].
// A Store gives back free space by itself, by replacing its file in the background.
//
// Each write is one transaction, and is on disk when the call returns.
package state
