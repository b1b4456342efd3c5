package rdata

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"slices"
	"unicode/utf8"

	"github.com/miekg/dns"
)

// This file checks the types that have no Layout.

func checkIrregular(rrtype uint16, data []byte) error {
	valid := true
	switch rrtype {
	case dns.TypeSVCB, dns.TypeHTTPS:
		return checkServiceBinding(data)
	case dns.TypeEUI48:
		valid = len(data) == 6
	case dns.TypeEUI64:
		valid = len(data) == 8
	case dns.TypeNID, dns.TypeL64:
		valid = len(data) == 10
	case dns.TypeAPL:
		valid = isPrefixList(data)
	case dns.TypeHIP:
		return checkHostIdentity(data)
	case dns.TypeNXT:
		valid = isOldDenial(data)
	case dns.TypeATMA:
		const e164Form = 1
		if len(data) < 2 {
			return errCutShort
		}
		return flawUnless(data[0] != e164Form || onlyOf(data[1:], digits), "its E.164 address is not all digits; fix it")
	case TypeWKS:
		const addressAndProtocol, maxPorts = 5, 8192
		ports := len(data) - addressAndProtocol
		if ports < 0 || ports > maxPorts {
			return errCutShort
		}
		return flawUnless(ports == 0 || data[len(data)-1] != 0, "its list of ports ends in a zero octet; remove that")
	case TypeNSAP:
		valid = len(data) > 0
	case TypeA6:
		return checkPartialAddress(data)
	case TypeSINK:
		valid = len(data) >= 3
	case TypeDOA:
		const mediaTypeAt = 9
		valid = len(data) > mediaTypeAt && mediaTypeAt+int(data[mediaTypeAt]) < len(data)
	}
	if !valid {
		return errCutShort
	}
	return nil
}

// isPrefixList follows RFC 3123 §4. Each item has a family, a prefix length, a size, and an address
// without its final zero octets.
func isPrefixList(data []byte) bool {
	const header, sizeBits = 4, 0x7f
	addressSizes := map[uint16]int{1: 4, 2: 16}
	for len(data) > 0 {
		if len(data) < header {
			return false
		}
		prefix, size := int(data[2]), int(data[3]&sizeBits)
		if header+size > len(data) || size > 0 && data[header+size-1] == 0 {
			return false
		}
		most, known := addressSizes[binary.BigEndian.Uint16(data)]
		if known && (size > most || prefix > 8*most) {
			return false
		}
		data = data[header+size:]
	}
	return true
}

// checkHostIdentity follows RFC 8005 §5: two sizes, a tag, a key, and the names of servers.
func checkHostIdentity(data []byte) error {
	const header = 4
	if len(data) < header {
		return errCutShort
	}
	tag, key := int(data[0]), int(binary.BigEndian.Uint16(data[2:]))
	at := header + tag + key
	for at < len(data) {
		size := nameSize(data[at:])
		if size < 0 {
			return errCutShort
		}
		at += size
	}
	if at != len(data) {
		return errCutShort
	}
	return flawUnless(tag > 0 && key > 0, "its tag or its key is empty; add it")
}

// isOldDenial follows RFC 2535 §5.2 for NXT: a name, and a bit for each of the types 1 to 127.
func isOldDenial(data []byte) bool {
	size := nameSize(data)
	if size < 0 {
		return false
	}
	types := data[size:]
	return len(types) == 0 || types[0]&0x80 == 0 && len(types) <= 16 && types[len(types)-1] != 0
}

// checkPartialAddress follows RFC 2874 §3.1.1 for A6: a prefix length, the other bits, and the prefix's name.
func checkPartialAddress(data []byte) error {
	if len(data) == 0 || data[0] > 128 {
		return errCutShort
	}
	prefix := int(data[0])
	end := 1 + 16 - prefix/8
	if end > len(data) {
		return errCutShort
	}
	name := 0
	if prefix > 0 {
		name = nameSize(data[end:])
	}
	if end+name != len(data) {
		return errCutShort
	}
	return flawUnless(prefix == 128 || data[1]>>(8-prefix%8) == 0, "its address has bits within the prefix; clear them")
}

// checkServiceBinding follows RFC 9460 §2.2, §7 and §8.
func checkServiceBinding(data []byte) error {
	const priority, header = 2, 4
	if len(data) < priority || nameSize(data[priority:]) < 0 {
		return errCutShort
	}
	var keys, needed []dns.SVCBKey
	var flaw error // It waits, since a later parameter may be malformed.
	for data = data[priority+nameSize(data[priority:]):]; len(data) > 0; {
		if len(data) < header || header+int(binary.BigEndian.Uint16(data[2:])) > len(data) {
			return errCutShort
		}
		key := dns.SVCBKey(binary.BigEndian.Uint16(data))
		value := data[header : header+int(binary.BigEndian.Uint16(data[2:]))]
		if len(keys) > 0 && key <= keys[len(keys)-1] {
			return errors.New("its parameters are repeated or out of order; give each once")
		}
		if !isServiceValue(key, value) {
			return errors.New("the value of " + key.String() + " is empty or malformed; fix it, or remove the parameter")
		}
		switch key {
		case dns.SVCB_MANDATORY:
			needed = keysOf(value)
			flaw = flawUnless(isMandatoryList(needed),
				"mandatory names itself, or its keys are repeated or out of order; fix it")
		case dns.SVCB_DOHPATH:
			flaw = cmp.Or(flaw, flawUnless(isQueryTemplate(value), "dohpath is no path with {?dns}; write one like /q{?dns}"))
		case dns.SVCB_NO_DEFAULT_ALPN:
			needed = append(needed, dns.SVCB_ALPN)
		}
		keys, data = append(keys, key), data[header+len(value):]
	}
	for _, key := range needed {
		if !slices.Contains(keys, key) {
			return cmp.Or[error](flaw, Flaw("another parameter needs "+key.String()+"; add it"))
		}
	}
	return flaw
}

func keysOf(value []byte) (keys []dns.SVCBKey) {
	for ; len(value) >= 2; value = value[2:] {
		keys = append(keys, dns.SVCBKey(binary.BigEndian.Uint16(value)))
	}
	return keys
}

// isMandatoryList follows RFC 9460 §8: the keys rise, and mandatory itself is not among them.
func isMandatoryList(keys []dns.SVCBKey) bool {
	previous := dns.SVCB_MANDATORY
	for _, key := range keys {
		if key <= previous {
			return false
		}
		previous = key
	}
	return true
}

// isServiceValue reports whether a value has the layout of its key.
func isServiceValue(key dns.SVCBKey, value []byte) bool {
	switch key {
	case dns.SVCB_MANDATORY:
		return len(value) > 0 && len(value)%2 == 0
	case dns.SVCB_ALPN:
		for at := 0; at < len(value); at += 1 + int(value[at]) {
			if value[at] == 0 {
				return false
			}
		}
		return countStrings(value) > 0
	case dns.SVCB_NO_DEFAULT_ALPN:
		return len(value) == 0
	case dns.SVCB_PORT:
		return len(value) == 2
	case dns.SVCB_IPV4HINT:
		return len(value) > 0 && len(value)%4 == 0
	case dns.SVCB_IPV6HINT:
		return len(value) > 0 && len(value)%16 == 0
	}
	return true
}

// isQueryTemplate wants a relative URI template with the variable dns (RFC 9461 §5).
func isQueryTemplate(value []byte) bool {
	if !bytes.HasPrefix(value, []byte("/")) || !utf8.Valid(value) {
		return false
	}
	found := false
	for _, rest := range bytes.Split(value, []byte("{"))[1:] {
		expression, _, closed := bytes.Cut(rest, []byte("}"))
		if !closed {
			return false
		}
		for variable := range bytes.SplitSeq(bytes.TrimLeft(expression, "+#./;?&"), []byte(",")) {
			name, _, _ := bytes.Cut(bytes.TrimSuffix(variable, []byte("*")), []byte(":"))
			found = found || string(name) == "dns"
		}
	}
	return found
}
