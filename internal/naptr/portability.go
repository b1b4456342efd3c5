package naptr

import (
	"bytes"
	"fmt"
)

// portabilityParameters are those of RFC 4694 that have a value, with what that is.
var portabilityParameters = []struct{ name, meaning string }{
	{"rn", "routing number"},
	{"cic", "carrier code"},
}

// checkPortability warns of an rn or cic parameter that a switch cannot route by.
// A SIP URI carries them in its user part (RFC 3261 §19.1.6).
func (c *Checker) checkPortability(uri []byte) {
	scheme, rest, _ := bytes.Cut(uri, []byte(":"))
	if bytes.IndexByte(rest, ';') < 0 || !isTelephoneScheme(scheme) {
		return
	}
	for parameter := range bytes.FieldsFuncSeq(rest, func(r rune) bool { return r == ';' || r == '@' || r == '?' }) {
		name, value, hasValue := bytes.Cut(parameter, []byte("="))
		for _, known := range portabilityParameters {
			if hasValue && bytes.EqualFold(name, []byte(known.name)) && !isHexPhoneDigits(value) {
				c.warn(FieldRegexp, fmt.Sprintf("%.60q after %s= is no %s by RFC 4694, which allows hexadecimal digits, "+
					"-.() and a leading +; correct it, or leave it out where there is none", value, known.name, known.meaning))
			}
		}
	}
}

func isTelephoneScheme(scheme []byte) bool {
	return bytes.EqualFold(scheme, []byte("tel")) ||
		bytes.EqualFold(scheme, []byte("sip")) || bytes.EqualFold(scheme, []byte("sips"))
}

// isHexPhoneDigits follows RFC 4694 §4, but lets a local value go without its context, as most networks do.
func isHexPhoneDigits(value []byte) bool {
	startsRight := isHex
	for _, plus := range []string{"+", "%2B", "%2b"} {
		if digits, isGlobal := bytes.CutPrefix(value, []byte(plus)); isGlobal {
			value, startsRight = digits, isDigit
			break
		}
	}
	for _, c := range value {
		if !isHex(c) && c != '-' && c != '.' && c != '(' && c != ')' {
			return false
		}
	}
	return len(value) > 0 && startsRight(value[0])
}
