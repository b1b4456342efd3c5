package naptr

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/miekg/dns"
)

// The limits of RFC 1035 §3.1 and §3.3, in octets.
const (
	maxString = 255
	maxLabel  = 63
	maxName   = 255
)

// Rule is the data of one NAPTR record.
type Rule struct {
	Order, Preference uint16
	// Flags, Service and Regexp hold the octets of the wire, without a master file's escapes.
	Flags, Service, Regexp string
	// Replacement is a domain name in presentation form. Empty means the root.
	Replacement string
}

// FromRR returns the rule of a record that miekg/dns has parsed or unpacked.
func FromRR(rr *dns.NAPTR) Rule {
	return Rule{rr.Order, rr.Preference, unescape(rr.Flags), unescape(rr.Service), unescape(rr.Regexp), rr.Replacement}
}

// FromWire returns the rule in uncompressed RDATA, and reports whether that is whole.
func FromWire(rdata []byte) (Rule, bool) {
	var f fields
	if !f.unpack(rdata) {
		return Rule{}, false
	}
	rule := Rule{
		Order: binary.BigEndian.Uint16(rdata), Preference: binary.BigEndian.Uint16(rdata[2:]),
		Flags: string(f.flags), Service: string(f.service), Regexp: string(f.regexp), Replacement: ".",
	}
	if f.hasReplacement() {
		rule.Replacement = string(replacementText(&f))
	}
	return rule, true
}

// AppendWire appends the rule as uncompressed RDATA. On an error it returns b as it was.
func (r Rule) AppendWire(b []byte) ([]byte, error) {
	wire := binary.BigEndian.AppendUint16(b, r.Order)
	wire = binary.BigEndian.AppendUint16(wire, r.Preference)
	for i, text := range [...]string{r.Flags, r.Service, r.Regexp} {
		if len(text) > maxString {
			field := [...]string{FieldFlags, FieldService, FieldRegexp}[i]
			return b, fmt.Errorf("the %s field has %d octets; shorten it to %d", field, len(text), maxString)
		}
		wire = append(append(wire, byte(len(text))), text...)
	}
	wire, ok := appendName(wire, r.Replacement)
	if !ok {
		return b, fmt.Errorf("the replacement %.80q is not a domain name; write . for none", r.Replacement)
	}
	return wire, nil
}

// String returns the rule as a master file writes it, in printable ASCII.
func (r Rule) String() string {
	return fmt.Sprintf(`%d %d "%s" "%s" "%s" %s`,
		r.Order, r.Preference, escape(r.Flags), escape(r.Service), escape(r.Regexp), cmp.Or(r.Replacement, "."))
}

// HasReplacement reports whether the replacement field names a domain.
func (r Rule) HasReplacement() bool { return r.Replacement != "" && r.Replacement != "." }

// Compare sorts rules in the sequence in which a client tries them.
func Compare(a, b Rule) int {
	return cmp.Or(cmp.Compare(a.Order, b.Order), cmp.Compare(a.Preference, b.Preference))
}

func appendName(b []byte, name string) ([]byte, bool) {
	if name == "" || name == "." {
		return append(b, 0), true
	}
	var wire [maxName]byte
	length, err := dns.PackDomainName(dns.Fqdn(name), wire[:], 0, nil, false)
	if err != nil || length > len(wire) {
		return b, false
	}
	return append(b, wire[:length]...), true
}

// isWireName reports whether wire is exactly one uncompressed name.
func isWireName(wire []byte) bool {
	at := 0
	for at < len(wire) && wire[at] != 0 && wire[at] <= maxLabel {
		at += 1 + int(wire[at])
	}
	return at == len(wire)-1 && wire[at] == 0 && len(wire) <= maxName
}

// cutString splits a character-string off the start of wire.
func cutString(wire []byte) (text, rest []byte, ok bool) {
	if len(wire) == 0 || int(wire[0]) >= len(wire) {
		return nil, nil, false
	}
	end := 1 + int(wire[0])
	return wire[1:end], wire[end:], true
}

// unescape resolves the \X and \DDD that miekg/dns keeps in its strings.
func unescape(text string) string {
	if !strings.Contains(text, `\`) {
		return text
	}
	octets := make([]byte, 0, len(text))
	for i := 0; i < len(text); i++ {
		c := text[i]
		switch rest := text[i+1:]; {
		case c != '\\' || rest == "":
		case len(rest) >= 3 && isDigit(rest[0]) && isDigit(rest[1]) && isDigit(rest[2]):
			c = (rest[0]-'0')*100 + (rest[1]-'0')*10 + rest[2] - '0'
			i += 3
		default:
			c = rest[0]
			i++
		}
		octets = append(octets, c)
	}
	return string(octets)
}

func escape(octets string) string {
	text := make([]byte, 0, len(octets))
	for _, c := range []byte(octets) {
		switch {
		case c == '"' || c == '\\':
			text = append(text, '\\', c)
		case c < ' ' || c > '~':
			text = fmt.Appendf(text, `\%03d`, c)
		default:
			text = append(text, c)
		}
	}
	return string(text)
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// lower returns an ASCII letter in lower case, which differs from the upper in one bit.
// No other character becomes a letter by that.
func lower(c byte) byte { return c | 0x20 }

func isLetter(c byte) bool { return 'a' <= lower(c) && lower(c) <= 'z' }
