// Package authority runs a zone: it loads the sources, follows their changes,
// takes updates, keeps the serial and the history, and publishes snapshots.
//
// # Types
//
// A [Zone] lives for as long as any Corefile serves it. It holds the current version, the
// history for IXFR, and the queue of updates. Every new version, whatever caused it, goes
// through one function, publish, which holds the zone's lock while the version is made.
//
// A [Plan] is the Zone under one [Config], and the transaction that puts it there:
// [Zone.Prepare] does all that can fail, [Plan.Commit] takes over, and [Plan.Release] ends it.
// A Plan has a notifier, which sends NOTIFY, and one of two roles:
//
//	primaryRole     a master file, tables and accepted updates     primary.go
//	secondaryRole   a copy that is transferred from a primary      secondary.go
//
// Each table of a primary has a tableSource: a file, or a table in PostgreSQL.
//
// # Ownership
//
// Readers take the current version with one atomic load, and never lock. A source whose
// settings have not changed passes from Plan to Plan, so that a reload does not read it
// again, and so does the state file. The last Plan that has one closes it.
package authority
