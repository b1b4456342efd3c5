// Package coredns holds every workaround for CoreDNS and Caddy. Each has its reason beside
// it, and a test that fails when CoreDNS no longer behaves as that reason says.
//
//	statements.go   Caddy's parser cannot nest blocks
//	lifecycle.go    Caddy does not tell a new instance whether it has taken over
//	sites.go        a plugin is shown neither the other server blocks nor the server
//	reply.go        plugins want a dns.Msg, and CoreDNS resizes it
//	tsig.go         the tsig plugin's settings are private, and its keys are pooled
//	dnssec.go       the dnssec plugin guesses at its denials
//	metrics.go      the prometheus plugin counts only what passes it
//	transfer.go     the transfer plugin wants parsed records
//	zones.go        file, auto and secondary announce no change
//
// A plugin that must rely on something that CoreDNS does not promise does so through this package.
package coredns
