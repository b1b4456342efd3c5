package takeover

import (
	"cmp"
	"crypto/tls"
	"slices"
)

// dotProtocol is the ALPN name of DNS over TLS.
const dotProtocol = "dot"

// withDoT returns settings that select dotProtocol by ALPN if the client offers it. CoreDNS selects
// no protocol, and a client must then not transfer a zone (RFC 9103 §7.1). Naming it for every
// client would shut out clients that offer only other protocols, which CoreDNS lets in.
func withDoT(stock *tls.Config) *tls.Config {
	settings := stock.Clone()
	settings.GetConfigForClient = func(hello *tls.ClientHelloInfo) (chosen *tls.Config, err error) {
		if stock.GetConfigForClient != nil {
			chosen, err = stock.GetConfigForClient(hello)
		}
		if err != nil || !slices.Contains(hello.SupportedProtos, dotProtocol) {
			return chosen, err
		}
		chosen = cmp.Or(chosen, stock).Clone()
		chosen.NextProtos = []string{dotProtocol}
		return chosen, nil
	}
	return settings
}
