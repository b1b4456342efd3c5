// Package xmltree reads and writes the small XML documents of IRIS.
//
// It has a parser of its own because encoding/xml takes several times as long
// over a request as everything else in a lookup, and lets through documents
// that are not well-formed. A fuzz target holds the two together.
//
// BenchmarkParse measures the two side by side.
//
// A [Parser] returns a tree of [Element] values, and a [Writer] writes a document with all text
// escaped. Each is for one goroutine, and reuses its memory: a tree or a document is valid until
// the next is made. [Parse] returns a tree that stays valid.
package xmltree
