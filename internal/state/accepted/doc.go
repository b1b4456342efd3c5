// Package accepted keeps on disk the version of a source that a zone has accepted, much as it lies in memory.
// A start reads it back in a fraction of the time that the source would take, and also when the source is faulty.
//
// A [Folder] has the files of one zone. Each has a header, which says what it was made from and can be
// read alone, and a body. What they hold is up to the caller.
//
// # Format
//
//	size
//	14    "dialtree copy\n"
//	1     the format, now 1
//	8     the size of the header
//	      the header
//	8     the XXH64 of the header
//	      the body
//	8     the XXH64 of the body
//
// Later releases must read these files. The format covers all that the WriteImage methods of packages
// load, table, zone and store write, so a change to any of them needs a new format and a reader for the old.
// test/testdata has a state folder of each format.
//
// A file is written under another name, synced and renamed, so after a crash it is whole or absent.
package accepted
