// Package zone holds the immutable snapshot of a zone, and answers from it. It does no I/O.
//
// # Types
//
// A [Snapshot] is one version of a zone. It stacks three kinds of source:
//
//	accepted updates   a Layer, changed with an Editor
//	the master file    a Layer, made with a Builder; at a secondary, the transferred zone
//	number tables      each a Table, made with a TableBuilder
//
// A [Layer] maps domain names to records. A [Table] maps numbers, ranges and prefixes
// to NAPTR records, and the Snapshot decides which names those numbers have.
// precedence.go has the one rule that says which source answers for a name, and
// listing.go has the one iterator over what the sources hold.
//
// A [Catalog] is the zones that are served together. [Catalog.Resolve] follows
// RFC 1034 and fills an [Answer], which writes itself in wire format.
// Package export writes a zone out for a transfer, and package compare compares two versions.
// Both look into a Snapshot through [Internals].
//
// # Names
//
// The origin is the zone's name, and the apex is the node at that name. The suffix is the
// name under which numbers are encoded, such as e164.arpa. A [Tree] is one way to encode
// them: the user tree, or a branch with its label. A [Name] is a domain name together with
// the number that it encodes. Numbers are kept in package store, and other names in a B-tree.
//
// # Memory
//
// Snapshots, Layers and Tables never change, so any number of goroutines may read them
// without a lock. Each new version shares nearly all its memory with the one before.
//
// Builders and Editors copy what they are given. A [Record] that is read back may point
// into its Layer or Table, and keeps a part of it alive; a [Delta] does not. An Answer
// points into the Snapshot and the Question until Forget or the next Resolve.
package zone
