// Package written describes the rows of tables that are written over HTTP, whether the
// state file or PostgreSQL keeps them. It does no I/O.
//
// A [Row] is a key and columns. A [Request] is a list of changes that take effect all or not at all.
// A [Router] takes a row through the table's `where`, `join` and `naptr` lines, like a row of a file.
// What cannot be done ends in a [Refusal].
package written
