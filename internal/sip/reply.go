package sip

import (
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/dialtree/dialtree/internal/resolver"
)

// maxDatagram is the size that RFC 3261 §18.1.1 trusts to pass a path without fragments.
const maxDatagram = 1300

const (
	allowHeader  = "Allow: INVITE, ACK, CANCEL, OPTIONS" + lineEnd
	acceptHeader = "Accept: application/sdp" + lineEnd // RFC 3261 §11.2 asks for it. Any other body is passed over too.
	replyEnd     = "Content-Length: 0" + lineEnd + lineEnd
)

// appendReply writes the reply to an empty buffer. It depends only on the request and the
// decision, so a retransmission gets the same. Contacts that would take it past limit are left out.
func appendReply(b []byte, r *request, d *decision, source netip.AddrPort, limit int) []byte {
	b = append(b, version+" "...)
	b = append(b, outcomes[d.outcome].status...)
	b = append(b, lineEnd...)
	b = appendTopVia(b, r.vias[0], source)
	for _, via := range r.vias[1:] {
		b = appendHeader(b, "Via", via)
	}
	b = appendHeader(b, "From", r.from)
	b = appendTo(b, r)
	b = appendHeader(b, "Call-ID", r.callID)
	b = appendHeader(b, "CSeq", r.cseq)
	if r.timestamp != "" {
		b = appendHeader(b, "Timestamp", r.timestamp)
	}
	if d.outcome == Options || d.outcome == NotAllowed {
		b = append(b, allowHeader...)
	}
	if d.outcome == Options {
		b = append(b, acceptHeader...)
	}
	if d.retryAfter > 0 {
		b = appendHeader(b, "Retry-After", strconv.Itoa(int(math.Ceil(d.retryAfter.Seconds()))))
	}
	if d.warning != "" {
		// The code 399 is for any text that is meant for a person (RFC 3261 §20.43).
		b = appendHeader(b, "Warning", `399 dialtree "`+d.warning+`"`)
	}
	b = appendContacts(b, d.routes, limit-len(replyEnd))
	return append(b, replyEnd...)
}

func appendHeader(b []byte, name, value string) []byte {
	b = append(b, name...)
	b = append(b, ": "...)
	b = append(b, value...)
	return append(b, lineEnd...)
}

// appendTopVia tells the client from where its request has come (RFC 3261 §18.2.1, RFC 3581 §4).
func appendTopVia(b []byte, header string, source netip.AddrPort) []byte {
	top, others, hasOthers := cutUnquoted(header, ',')
	sentBy, parameters, more := cutUnquoted(strings.TrimSpace(top), ';')
	address := source.Addr().WithZone("")
	needsReceived := hostOf(sentBy) != address

	b = append(b, "Via: "...)
	b = append(b, sentBy...)
	for more {
		var one string
		one, parameters, more = cutUnquoted(parameters, ';')
		name, _, _ := strings.Cut(one, "=")
		name = strings.TrimSpace(name)
		switch {
		case strings.EqualFold(name, "received"):
			needsReceived = true // The sender's own value is replaced.
		case strings.EqualFold(name, "rport"):
			needsReceived = true
			b = strconv.AppendUint(append(b, ";rport="...), uint64(source.Port()), 10)
		default:
			b = append(append(b, ';'), one...)
		}
	}
	if needsReceived {
		b = address.AppendTo(append(b, ";received="...))
	}
	if hasOthers {
		b = append(append(b, ','), others...)
	}
	return append(b, lineEnd...)
}

// hostOf returns the address in a Via's text such as "SIP/2.0/UDP 192.0.2.1:5060". It is invalid for a name.
func hostOf(sentBy string) netip.Addr {
	sentBy = strings.TrimSpace(sentBy)
	host := sentBy[strings.LastIndexAny(sentBy, " \t")+1:]
	if withPort, err := netip.ParseAddrPort(host); err == nil {
		return withPort.Addr()
	}
	address, _ := netip.ParseAddr(strings.Trim(host, "[]"))
	return address
}

// appendTo adds a tag that is the same for the same request (RFC 3261 §8.2.7), unless there is one.
func appendTo(b []byte, r *request) []byte {
	if _, tagged := parameter(r.to, "tag"); tagged {
		return appendHeader(b, "To", r.to)
	}
	var hash xxhash.Digest
	hash.Reset()
	for _, part := range [...]string{r.vias[0], r.from, r.callID, r.cseq} {
		_, _ = hash.WriteString(part) // It never fails.
	}
	b = append(append(b, "To: "...), r.to...)
	b = strconv.AppendUint(append(b, ";tag="...), hash.Sum64(), 16)
	return append(b, lineEnd...)
}

// appendContacts appends the best routes that keep b within limit, and always the first.
// Routes of one order and preference get one q value, and each further rank a lower one.
func appendContacts(b []byte, routes []resolver.Route, limit int) []byte {
	const highest = 1000 // A q value is in thousandths (RFC 3261 §20.10).
	q := highest
	for i, route := range routes {
		if i > 0 && !rankAlike(routes[i-1], route) {
			step := max(min(highest/10, highest/len(routes)), 1)
			q = max(q-step, 1)
		}
		before := len(b)
		b = appendURI(append(b, "Contact: <"...), route.URI)
		b = strconv.AppendFloat(append(b, ">;q="...), float64(q)/highest, 'f', -1, 64)
		b = append(b, lineEnd...)
		if i > 0 && len(b) > limit {
			return b[:before]
		}
	}
	return b
}

func rankAlike(a, b resolver.Route) bool {
	return a.Domain == b.Domain && a.Order == b.Order && a.Preference == b.Preference
}

// appendURI percent-encodes what no URI may hold, so that a record's text cannot leave its angle brackets.
func appendURI(b []byte, uri string) []byte {
	for _, c := range []byte(uri) {
		if c <= ' ' || c > '~' || strings.IndexByte(`<>"\`, c) >= 0 {
			b = fmt.Appendf(b, "%%%02X", c)
		} else {
			b = append(b, c)
		}
	}
	return b
}
