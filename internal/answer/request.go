// Package answer is the one way through for a query: who asks, whether they may, and what they get.
//
// # Types
//
// A front decodes what has arrived into a [Request], which carries the question, the asker,
// the transport and the EDNS options. A [Policy] is the zones and the rules of one server
// block. [Exchange.Decide] applies the one to the other, writes the reply, and returns a
// [Verdict]: answer, truncate, pass on or drop. The front only carries that out.
//
// CoreDNS's plugin chain and the fast path both call Decide, so they cannot differ. In the chain,
// other plugins can answer too, so [Exchange.Screen] applies the rules on clients ahead of them all.
// Every rule about who gets what is in decide.go. Transfers, updates and NOTIFY are not
// ordinary queries, and do not come here.
//
// # Memory
//
// A Policy never changes once it serves, and is shared. An Exchange is for one goroutine,
// which reuses it so that a query allocates nothing. A Request points into the packet
// that it was decoded from, and is valid as long as that is.
package answer

import (
	"encoding/binary"
	"net/netip"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/zone"
)

// Transport is how a request has come, as far as that bears on its reply.
type Transport uint8

// The transports.
const (
	// UDP limits the reply's size, and its source address can be forged.
	UDP Transport = iota
	// Stream is TCP, TLS, QUIC or HTTPS, where a reply may take 65,535 octets.
	Stream
)

// Request is a query of class IN, with all that is known of how it came.
type Request struct {
	zone.Question
	Asker     netip.Addr // An IPv4 address is never in mapped form.
	Transport Transport
	EDNS      EDNS

	// Front is the listener under which the request is counted. It is nil if the request has been
	// counted already, as in the plugin chain, where the clients plugin sees it first.
	Front *clients.Front

	// SignatureSize is the room to leave for a TSIG record. It is 0 for an unsigned request.
	SignatureSize int
	// SkipsPlugins says that the reply will not pass CoreDNS's plugins, as on the fast path.
	SkipsPlugins bool
}

// EDNS is what a request's OPT record says (RFC 6891), but for the DO bit, which is the Question's.
type EDNS struct {
	Present   bool
	Malformed bool // There are several OPT records, or the owner is not the root.
	UDPSize   uint16
	Options   Options
}

// Options are EDNS options in wire form: each is a code, a length and data.
type Options []byte

const optionHeader = 4

// Cut returns the first option and the rest. It reports false if no whole option is left.
func (o Options) Cut() (code uint16, data []byte, rest Options, ok bool) {
	if len(o) < optionHeader {
		return 0, nil, o, false
	}
	end := optionHeader + int(binary.BigEndian.Uint16(o[2:]))
	if end > len(o) {
		return 0, nil, o, false
	}
	return binary.BigEndian.Uint16(o), o[optionHeader:end], o[end:], true
}

// Find returns the data of the first option with that code.
func (o Options) Find(wanted uint16) (data []byte, found bool) {
	for {
		code, data, rest, ok := o.Cut()
		if !ok || code == wanted {
			return data, ok
		}
		o = rest
	}
}
