// Package coredns holds every workaround for CoreDNS and Caddy. Each has its reason beside
// it, and a test that fails when CoreDNS no longer behaves as that reason says.
//
//	statements.go   Caddy's parser cannot nest blocks
//	directives.go   a plugin is shown only its own lines
//	generation.go   a plugin learns neither when the setup ends nor which servers run
//	lifecycle.go    Caddy does not tell a new instance whether it has taken over
//	reload.go       reloads and shutdowns overlap
//	handover.go     the servers of a replaced Corefile go on serving transfers
//	watcher.go      SIGUSR1 ends the reload plugin's watch, and that plugin can miss an edit
//	ready.go        the ready plugin asks one handler of each name, and only in its block
//	neighbours.go   a plugin does not tell which names it answers for
//	intercept.go    a plugin has one place in the chain
//	server.go       the dns.Server behind each socket cannot be configured; see request.go too
//	sites.go        a plugin is shown neither the other server blocks nor the server
//	query.go        a plugin gets a dns.Msg, and not the packet
//	reply.go        plugins want a dns.Msg, and CoreDNS resizes it
//	options.go      CoreDNS knows no cookies, and explains no refusal
//	acl.go          the acl plugin's rules are private
//	keys.go         the tsig plugin reads few key files, and drops their algorithms; see keyfile.go too
//	keyguard.go     the keys of all blocks on an address are pooled; see signature.go too
//	signer.go       replies over HTTPS, QUIC and gRPC are not signed
//	tsig.go         the tsig plugin's settings are private
//	dnssec.go       the dnssec plugin guesses at its denials
//	metrics.go      the prometheus plugin counts only what passes it
//	transfer.go     the transfer plugin wants parsed records
//	zones.go        file, auto and secondary announce no change
//
// A plugin that must rely on something that CoreDNS does not promise does so through this package.
// Where no public call will do, private.go gives the way in.
package coredns
