package chain

import (
	"context"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/tsig"
	"github.com/miekg/dns"
)

// RequiresSignature reports whether handler is the tsig plugin, and refuses an unsigned query of
// any type that counts. It tries each on a copy, since the plugin's settings are private.
func RequiresSignature(handler plugin.Handler, counts func(qtype uint16) bool) bool {
	original, ok := handler.(*tsig.TSIGServer)
	if !ok {
		return false
	}
	var passed bool
	verifier := *original
	verifier.Zones = []string{"."}
	verifier.Next = plugin.HandlerFunc(func(context.Context, dns.ResponseWriter, *dns.Msg) (int, error) {
		passed = true
		return dns.RcodeSuccess, nil
	})
	for qtype := range dns.TypeToString {
		passed = false
		_, _ = verifier.ServeDNS(context.Background(), discardWriter{}, new(dns.Msg).SetQuestion(".", qtype))
		if !passed && counts(qtype) {
			return true
		}
	}
	return false
}

type discardWriter struct{ dns.ResponseWriter }

func (discardWriter) WriteMsg(*dns.Msg) error { return nil }
