package answer

import (
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/dnswire"
)

// Summary is as much of a reply as says how its look-up is counted.
type Summary struct {
	Rcode                            int
	Truncated, HasAnswer, IsReferral bool
}

// Outcome returns how the look-up has ended.
func (s Summary) Outcome() clients.Outcome {
	switch {
	case s.Truncated:
		// The asker comes back over TCP, and must not pay twice.
		return clients.Failed
	case s.Rcode == dns.RcodeRefused:
		return clients.Refused
	case s.Rcode == dns.RcodeSuccess && (s.HasAnswer || s.IsReferral):
		return clients.Found
	case s.Rcode == dns.RcodeSuccess, s.Rcode == dns.RcodeNameError:
		return clients.NotFound
	}
	return clients.Failed
}

// summarize reads the header of the reply that x has written.
func (x *Exchange) summarize(reply []byte) Summary {
	return Summary{
		Rcode:      x.answer.Rcode,
		Truncated:  isTruncated(reply),
		HasAnswer:  binary.BigEndian.Uint16(reply[dnswire.AnswerCountAt:]) > 0,
		IsReferral: !x.answer.Authoritative,
	}
}

// log writes the request, once it has been counted, to the asker's logs. reply is nil if it has no records.
func (x *Exchange) log(reply []byte) {
	if x.pass.Logged() {
		x.pass.Log(clients.Lookup{WireName: x.Name, Type: x.Type, Reply: reply})
	}
}
