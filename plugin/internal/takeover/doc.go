// Package takeover replaces parts of CoreDNS and Caddy, so that enum and clients can keep their promises.
//
// It acts only for a Corefile that has one of those two directives, each of which calls [Claim]. It then runs
// the reloads of that Corefile, and the servers and TSIG keys on the addresses of their server blocks.
// Every other address keeps CoreDNS's own server. docs/coredns.md lists each difference from stock.
//
// Each workaround has its reason beside it, and a test that fails when CoreDNS no longer behaves so.
//
//	corefile.go     a plugin is shown only its own lines
//	generation.go   a plugin learns neither when the setup ends nor which servers run
//	reload.go       reloads and shutdowns overlap
//	abandon.go      a failed reload leaves its sockets open
//	stop.go         an upgrade ends the old process without its shutdown callbacks
//	handover.go     the servers of a replaced Corefile go on serving transfers
//	watcher.go      SIGUSR1 ends the reload plugin's watch, and that plugin can miss an edit
//	intercept.go    a plugin has one place in the chain
//	bystander.go    ready and cache ask only the plugins of their own block; see ready.go and cache.go too
//	server.go       the dns.Server behind each socket cannot be configured; see request.go too
//	warnings.go     a view cannot see to which address a datagram came, and neighbours should know of all this
//	options.go      CoreDNS knows no cookies, and explains no refusal
//	keys.go         the tsig plugin reads few key files, and drops their algorithms; see keyfile.go too
//	keyguard.go     the keys of all blocks on an address are pooled; see signature.go too
//	signer.go       replies over HTTPS, QUIC and gRPC are not signed
//
// Where no public call will do, private.go gives the way in.
package takeover
