package sip

import (
	"strconv"
	"strings"
)

// viaPort returns the port at which the first Via of a header expects replies over UDP (RFC 3261 §18.2.2).
// It reports false if the port is faulty, or if rport asks for replies at the source port (RFC 3581 §4).
func viaPort(header string) (port uint16, named bool) {
	top, _, _ := cutUnquoted(header, ',')
	if _, hasRport := parameter(top, "rport"); hasRport {
		return 0, false
	}
	sentBy, _, _ := cutUnquoted(top, ';')
	afterIPv6 := sentBy[strings.LastIndexByte(sentBy, ']')+1:]
	_, text, hasPort := strings.Cut(afterIPv6, ":")
	if !hasPort {
		return Port, true
	}
	number, err := strconv.ParseUint(strings.TrimSpace(text), 10, 16)
	return uint16(number), err == nil && number != 0
}
