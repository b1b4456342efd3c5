// Package master reads master files (RFC 1035 §5) as BIND does, with the carrier
// ENUM draft's BLR records.
//
// It has its own lexer because miekg/dns stops at the first fault, refuses files
// that BIND takes, and spends most of a large load on allocation.
//
// [Load] returns a zone.Layer, and reports every fault to a load.Job. The lexer cuts entries into
// tokens, the parser follows directives and owners, and rdata.go encodes each type by its
// rdata.Layout. library.go leaves the few that have none to miekg/dns. Every record passes rdata.Check.
//
// A load keeps no line numbers. [Find] reads the file again when a message needs the place of a
// [Record].
package master
