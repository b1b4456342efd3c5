// Package check finds what is wrong with a server's data, without serving it.
//
// [Collect] parses a Corefile and returns a [Report]. While it does, each plugin calls [Offer] with
// what it would load. [Report.Zones] then has package survey look over each [Zone], and warns of
// what breaks calls silently: zone.go of hidden numbers and wildcards, branch.go of branch location
// records, and answer.go of replies that real clients do not take. [Front.Mistakes] holds the
// settings of the SIP and HTTP fronts against the zones, for a server's start as well.
//
// A Report is for one goroutine, and only one Collect runs at a time. Loading keeps no line
// numbers, so a file that has warnings is read a second time to find them.
package check
