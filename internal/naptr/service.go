package naptr

import (
	"bytes"
	"strings"
)

// maxServiceToken is the length of the longest type or subtype (RFC 6116 §3.4.3).
const maxServiceToken = 32

// Enumservices returns the rule's services from left to right, in lower case:
// "voice:tel" and "sms:tel" for E2U+voice:tel+sms:tel. It reads RFC 2916's
// sip+E2U too, skips what is malformed, and returns none for another application's rule.
func (r Rule) Enumservices() []string {
	field := strings.ToLower(r.Service)
	list, ok := strings.CutPrefix(field, "e2u+")
	if !ok {
		list, ok = strings.CutSuffix(field, "+e2u")
	}
	if !ok {
		return nil
	}
	var services []string
	for service := range strings.SplitSeq(list, "+") {
		if IsEnumservice(service) {
			services = append(services, service)
		}
	}
	return services
}

// IsEnumservice reports whether text is one type with any subtypes, such as pstn:tel.
func IsEnumservice(text string) bool {
	return !strings.Contains(text, "+") && isServiceList([]byte(text))
}

// isServiceList reports whether list is enumservices joined by plus signs.
func isServiceList(list []byte) bool {
	length := 0
	for _, c := range list {
		switch {
		case (c == '+' || c == ':') && length > 0:
			length = 0
		case (isLetter(c) || isDigit(c) || c == '-') && length < maxServiceToken:
			length++
		default:
			return false
		}
	}
	return length > 0
}

func isE2U(token []byte) bool {
	return lower(token[0]) == 'e' && token[1] == '2' && lower(token[2]) == 'u'
}

// isServiceField reports whether field follows RFC 6116 §3.4.3.
func isServiceField(field []byte) bool {
	return len(field) > 4 && isE2U(field) && field[3] == '+' && isServiceList(field[4:])
}

// mentionsE2U reports whether a service field is meant for ENUM, however it is written.
func mentionsE2U(field []byte) bool {
	for i := 0; i+3 <= len(field); i++ {
		if isE2U(field[i:]) {
			return true
		}
	}
	return false
}

// likelyService guesses what a malformed service field was meant to be.
func likelyService(field []byte) string {
	fixed := []byte("E2U")
	for token := range bytes.FieldsFuncSeq(field, func(r rune) bool { return strings.ContainsRune("+_ ,;", r) }) {
		if len(token) >= 3 && isE2U(token) {
			token = bytes.TrimLeft(token[3:], ":-")
		}
		if len(token) > 0 {
			fixed = append(append(fixed, '+'), token...)
		}
	}
	if !isServiceField(fixed) {
		return "E2U+sip"
	}
	return string(fixed)
}
