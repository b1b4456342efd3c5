package zone

import (
	"strings"
	"unsafe"

	"github.com/dialtree/dialtree/internal/dnswire"
)

// A key is a domain name in lower case, root first, with a zero octet after
// each label. Keys sort in canonical order (RFC 4034 §6.1), and a name's
// ancestors are its prefixes. Octets 0 and 1 of a label become 1 1 and 1 2.
type key string

const wildcardLabel key = "*\x00"

// appendKey appends the key of a valid, uncompressed name.
func appendKey[T string | []byte](b []byte, wire T) []byte {
	// The labels are written in reverse, so their starts are found first.
	var starts [dnswire.MaxNameOctets / 2]uint8
	labels := 0
	for at := 0; wire[at] != 0; at += int(wire[at]) + 1 {
		starts[labels] = uint8(at)
		labels++
	}
	for labels--; labels >= 0; labels-- {
		at := int(starts[labels])
		for i := at + 1; i <= at+int(wire[at]); i++ {
			switch c := wire[i]; {
			case c <= 1:
				b = append(b, 1, c+1)
			case 'A' <= c && c <= 'Z':
				b = append(b, c+'a'-'A')
			default:
				b = append(b, c)
			}
		}
		b = append(b, 0)
	}
	return b
}

// viewAsString views b as a string, for as long as b is not written to.
func viewAsString(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

func keyOfWire[T string | []byte](wire T) key {
	return key(viewAsString(appendKey(make([]byte, 0, len(wire)), wire)))
}

func keyOf(text string) (key, bool) {
	wire, ok := dnswire.PackName(make([]byte, 0, dnswire.MaxNameOctets), text)
	if !ok {
		return "", false
	}
	return keyOfWire(wire), true
}

func (k key) parent() key { return k[:strings.LastIndexByte(string(k[:len(k)-1]), 0)+1] }

func (k key) depth() int { return strings.Count(string(k), "\x00") }

// within reports whether k is ancestor or lies below it.
func (k key) within(ancestor key) bool { return strings.HasPrefix(string(k), string(ancestor)) }

// toward returns the child of ancestor that k lies within.
func (k key) toward(ancestor key) key {
	return k[:len(ancestor)+strings.IndexByte(string(k[len(ancestor):]), 0)+1]
}

func (k key) isWildcard() bool { return k != "" && k[len(k.parent()):] == wildcardLabel }

// appendLabel appends the leftmost label in wire form.
func (k key) appendLabel(b []byte) []byte {
	at := len(b)
	b = append(b, 0)
	for i := len(k.parent()); k[i] != 0; i++ {
		if k[i] == 1 {
			i++
			b = append(b, k[i]-1)
		} else {
			b = append(b, k[i])
		}
	}
	b[at] = byte(len(b) - at - 1)
	return b
}

func (k key) appendWire(b []byte) []byte {
	// Most labels are one digit, and need no search for their start.
	for len(k) > 2 && k[len(k)-3] == 0 {
		b, k = append(b, 1, k[len(k)-2]), k[:len(k)-2]
	}
	for ; k != ""; k = k.parent() {
		b = k.appendLabel(b)
	}
	return append(b, 0)
}

func (k key) wire() string { return viewAsString(k.appendWire(make([]byte, 0, len(k)+1))) }

func (k key) String() string { return dnswire.NameText(k.wire()) }
