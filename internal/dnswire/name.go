package dnswire

import (
	"slices"

	"github.com/miekg/dns"
)

// MaxNameOctets is the size of the longest name in wire form (RFC 1035 §2.3.4).
const MaxNameOctets = 255

// PackName appends the wire form of a name in presentation form.
func PackName(b []byte, text string) ([]byte, bool) {
	at := len(b)
	b = slices.Grow(b, MaxNameOctets)[:at+MaxNameOctets]
	end, err := dns.PackDomainName(dns.Fqdn(text), b, at, nil, false)
	if err != nil {
		return b[:at], false
	}
	return b[:end], true
}

// NameText returns the presentation form of the valid name that wire starts with.
func NameText[T string | []byte](wire T) string {
	text, _, _ := dns.UnpackDomainName([]byte(wire), 0)
	return text
}

// NameLength returns the size of the uncompressed name that wire starts with, or 0 if there is none.
func NameLength[T string | []byte](wire T) int {
	for at := 0; at < min(len(wire), MaxNameOctets) && wire[at] < 64; at += int(wire[at]) + 1 {
		if wire[at] == 0 {
			return at + 1
		}
	}
	return 0
}

// lowerName puts a name in lower case. A label's length is below any letter, so it stays as it is.
func lowerName(wire []byte) {
	for i, octet := range wire {
		if 'A' <= octet && octet <= 'Z' {
			wire[i] = octet + 'a' - 'A'
		}
	}
}
