// Package table loads number tables: rows of single numbers, blocks, ranges and
// open prefixes, with templates that make NAPTR records of their cells.
//
// # Types
//
// A [Spec] is a table's settings, and [Settings] is how the Corefile writes them.
//
// A [Pipeline] takes the cells of one row, wherever they came from, and fills in a [Row]:
// its key, its records and its [Outcome]. A [Tally] counts the outcomes. [Load] feeds a
// Pipeline from delimited text, and package postgres feeds one from a database.
//
// Globs, zip archives and workbooks all become such text first (package unpack). In the Pipeline, `where`
// and `join` come first, and add their columns behind the row's own (selection.go).
//
// A [Feed] is a table with `changes` or `effective`. Each look at its files gives a delivery,
// which a timeline turns into the next [Version]. [Inspect] reads any table once, and gives its [Summary].
//
// # Memory
//
// A Pipeline is for one goroutine. It may trim the cells in place, and a Row's records
// are valid only until the next row is read. A zone.TableBuilder copies them.
// Records that rows have in common become a zone.Route, which stays valid (routes.go).
package table
