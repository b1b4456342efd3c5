// Package authority runs a zone: it reads the sources, decides which of their versions to accept,
// and publishes snapshots.
//
// # The path of a change
//
//	a source proposes its next version                    source.go, source_*.go, update.go
//	the proposal is compared with the served version      review.go
//	the guard may hold it                                 guard.go
//	its copy is written                                   copies.go
//	it gets a serial, is stored, and is published         accept.go
//	secondaries get an increment and NOTIFY               increments.go, notifier.go
//
// gate.go leads a proposal along that path. Nothing after the first step asks what kind of source it came from.
//
// # Types
//
// A [Zone] lives for as long as any Corefile serves it. A [Plan] is the Zone under one [Config], and the
// transaction that puts it there: [Zone.Prepare] does all that can fail, [Plan.Commit] takes over, and
// [Plan.Release] ends it. A start and a reload take the same path as any other change.
//
// A slot is the place of the master file, the updates or one table in a Plan, and has the accepted content.
// An input is a source with the slots that it fills. It passes from Plan to Plan while its settings stay,
// so that a reload reads nothing again. So does the state file. The last Plan that has one closes it.
//
// # Locks
//
// Readers take the current version with one atomic load, and never lock. Writers lock in this order:
//
//	Zone.reading      while files are read, and until their versions are accepted or refused
//	input.turn        from a proposal's comparison until it is accepted or refused
//	Zone.publishing   while a version is numbered, stored and published
//
// Only the last is shared by all changes, and nothing that takes time in step with a table's size runs under it.
package authority
