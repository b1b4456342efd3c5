package coredns

import (
	"context"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/tsig"
	"github.com/miekg/dns"
)

// maxTSIGSize is a TSIG record for HMAC-SHA512, less the text of its key's name (RFC 8945 §4.2):
// the root, the record's header, the algorithm's name, the fixed fields and the MAC.
const maxTSIGSize = 1 + 10 + 13 + 16 + 64

// SignatureSize returns the room to leave for the reply's TSIG record, or 0 if the query is
// unsigned. CoreDNS never truncates a signed reply.
func SignatureSize(ctx context.Context) int {
	if c := clientOf(ctx); c != nil && c.signature != nil {
		return len(c.signature.request.Hdr.Name) + maxTSIGSize
	}
	if key, signed := tsig.ValidatedKeyName(ctx); signed {
		return len(key) + maxTSIGSize
	}
	return 0
}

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
		_, _ = verifier.ServeDNS(context.Background(), discard{}, new(dns.Msg).SetQuestion(".", qtype))
		if !passed && counts(qtype) {
			return true
		}
	}
	return false
}

type discard struct{ dns.ResponseWriter }

func (discard) WriteMsg(*dns.Msg) error { return nil }
