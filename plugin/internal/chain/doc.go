// Package chain is how enum and clients work in CoreDNS's plugin chain, and beside the stock plugins there.
// Each workaround has its reason beside it, and a test that fails when CoreDNS no longer behaves so.
//
//	query.go        a plugin gets a dns.Msg, and not the packet
//	reply.go        plugins want a dns.Msg, and CoreDNS resizes it
//	alias.go        an alias can lead to another server block
//	neighbours.go   a plugin does not tell which names it answers for
//	acl.go          the acl plugin does not show its rules
//	transfer.go     nor does the transfer plugin
//	tsig.go         nor does the tsig plugin
//	dnssec.go       the dnssec plugin guesses at its denials
//	metrics.go      the prometheus plugin counts only what passes it
package chain
