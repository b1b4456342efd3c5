// Package table loads number tables: rows of single numbers, blocks, ranges and
// open prefixes, with templates that make NAPTR records of their cells.
//
// # Types
//
// A [Spec] is a table's settings, and [Settings] is how the Corefile writes them.
//
// A [Pipeline] takes the cells of one row, wherever they came from, and fills in a [Row]:
// its key, its records and its [Outcome]. A [Tally] counts the outcomes. [Read] feeds a
// Pipeline from delimited text, and package postgres feeds one from a database.
//
// Globs, zip archives and workbooks all become such text first (package unpack). In the Pipeline, `where`
// and `join` come first, and add their columns behind the row's own (selection.go).
//
// [Read] returns a [Version]: the table at one moment, with the rows that wait for their time.
// [Inspect] also gives its [Summary], and [Source.LeftOutRows] says why a number's rows are not served.
//
// # Feeds
//
// A listing picks the dump and orders the files of changes. The dump is sorted once (load.go). An editor
// then applies each change as it is read (changes.go), by the rules of narrowest.go or newest.go. Rows for
// the future go to the schedule, and the same editor applies them when [Version.At] finds them due.
//
// # Memory
//
// A Pipeline is for one goroutine. It may trim the cells in place, and a Row's records
// are valid only until the next row is read. A zone.TableBuilder copies them.
// Records that rows have in common become a zone.Route, which stays valid (routes.go).
package table
