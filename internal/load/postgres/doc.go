// Package postgres keeps a number table in step with a PostgreSQL table.
//
// Triggers (setup.sql) append each change to a log, which every server polls.
// The table's version is the count of the transactions that have changed it, so
// it needs no lock and is the same wherever it is read.
//
// [SetupSQL] returns those triggers. [Open] loads the table that a [Config] names, and returns a
// [Follower], whose Run publishes each new [State]. Rows go through the same table.Pipeline as a
// file's. With a [Cache], a server can start while the database is down.
//
// A Follower is for one goroutine, but for its Status. The table in a State never changes.
//
// text.go cuts COPY's and a composite value's text into cells itself, since pgx would allocate for
// each cell of millions of rows.
package postgres
