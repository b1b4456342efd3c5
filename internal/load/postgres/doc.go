// Package postgres keeps number tables in step with tables in PostgreSQL.
//
// # In the database
//
// Triggers (setup.sql) append each change to a log, which every server polls. [SetupSQL] returns
// them. A table's version is the count of the transactions that have changed it, and a leap for
// each failover. Those transactions commit one at a time, in the whole database. So any two
// snapshots, on the primary or on a standby, differ only in that one has more commits, and the
// sum of any tables' versions names one content.
//
// The triggers of the first release (unorderedFormat) do not order the commits. They are still
// followed, with a warning.
//
// # In a server
//
// [Open] loads the tables that some [Source] values name, and returns a [Follower], whose Run
// publishes each new [State]. A poll reads all its tables in one snapshot, and lists each [Commit]
// that it finds, since another server may have served any of them. Rows go through the same
// table.Pipeline as a file's. A [Cache] keeps the last State that the caller has accepted, so that
// a server can start while the database is down, or while a guard holds its commits back.
//
//	open.go       the start, from the saved copies and the database
//	saver.go      which State the copies have
//	follower.go   the loop, the connection and the status
//	snapshot.go   one look at all the tables
//	sync.go       one table: its log or its rows, and when to trust the log
//	probe.go      what the catalogs say of a table, and a standby of its lag
//	session.go    the other queries
//
// A Follower is for one goroutine, but for Status and Accept. The tables in a State never change.
//
// text.go cuts COPY's and a composite value's text into cells itself, since pgx would allocate for
// each cell of millions of rows.
package postgres
