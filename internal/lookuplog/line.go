package lookuplog

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/naptr"
)

// maxName is where a name is cut. It holds any domain name, even with every octet escaped.
const maxName = 1024

// A formatter makes lines. It keeps its buffers, so that a line usually allocates nothing.
// encoding/json would cost more than the answer.
type formatter struct {
	line, name, uri []byte
	rules           [][]byte

	second     int64  // the Unix time that timePrefix stands for
	timePrefix []byte // up to the decimal point
}

var formatters = sync.Pool{New: func() any { return new(formatter) }}

// format returns the entry's line, which is valid until the next call.
// A name under one of the suffixes is read as a number; the first that fits counts.
func (f *formatter) format(e *clients.Entry, suffixes []string, now time.Time) []byte {
	if e.WireName != nil {
		f.name = appendLowerName(f.name[:0], e.WireName)
	} else {
		f.name = append(f.name[:0], e.Name[:min(len(e.Name), maxName)]...)
	}
	number, branch := e164.FromDomain(f.name, suffixes)
	if number != 0 && branch == nil {
		branch = userTree
	}
	number = cmp.Or(e.Number, number)

	b := f.line[:0]
	b = append(b, `{"time":"`...)
	b = f.appendTime(b, now)
	b = append(b, `","client":`...)
	b = appendString(b, e.Client)
	b = append(b, `,"address":"`...)
	b = e.Asker.Unmap().WithZone("").AppendTo(b)
	b = append(b, `","protocol":"`...)
	b = append(b, e.Protocol...)
	b = append(b, `","name":`...)
	b = appendString(b, f.name)
	if e.WireName != nil {
		b = append(b, `,"type":`...)
		b = appendString(b, dns.Type(e.Type).String())
	}
	b = append(b, `,"number":"`...)
	if number != 0 {
		b = number.AppendTo(b)
	}
	b = append(b, `","tree":`...)
	if e.Tree == "" && branch != nil {
		b = appendString(b, branch)
	} else {
		b = appendString(b, e.Tree)
	}
	b = append(b, `,"outcome":"`...)
	b = append(b, clients.Outcomes[e.Outcome]...)
	b = append(b, `","routes":[`...)
	b = f.appendRoutes(b, e, number)
	b = append(b, "]}\n"...)
	f.line = b
	return b
}

// appendTime appends RFC 3339 in UTC, with milliseconds.
func (f *formatter) appendTime(b []byte, now time.Time) []byte {
	if second := now.Unix(); second != f.second || f.timePrefix == nil {
		f.second = second
		f.timePrefix = now.UTC().AppendFormat(f.timePrefix[:0], "2006-01-02T15:04:05")
	}
	ms := now.Nanosecond() / int(time.Millisecond)
	b = append(b, f.timePrefix...)
	return append(b, '.', byte('0'+ms/100), byte('0'+ms/10%10), byte('0'+ms%10), 'Z')
}

// appendRoutes appends the URIs that the asker was given, best first and with commas between them.
func (f *formatter) appendRoutes(b []byte, e *clients.Entry, number e164.Number) []byte {
	for _, uri := range e.Routes {
		b = append(appendString(b, uri), ',')
	}
	if number != 0 {
		f.rules = appendNAPTRs(f.rules[:0], e.Reply)
		const rankSize = 4 // The order and the preference come first, and are big-endian.
		slices.SortStableFunc(f.rules, func(a, b []byte) int { return bytes.Compare(a[:rankSize], b[:rankSize]) })
		for _, rule := range f.rules {
			var isRoute bool
			if f.uri, isRoute = naptr.AppendURI(f.uri[:0], rule, number); isRoute {
				b = append(appendString(b, f.uri), ',')
			}
		}
	}
	return bytes.TrimSuffix(b, []byte(","))
}

// appendNAPTRs appends the data of each NAPTR in the answer section of a message with one question.
func appendNAPTRs(rules [][]byte, message []byte) [][]byte {
	const (
		typeAndClass = 4
		fixedFields  = 10 // type, class, TTL and the length of the data
		shortestRule = 8
	)
	if len(message) < dnswire.HeaderSize {
		return rules
	}
	at := skipName(message, dnswire.HeaderSize) + typeAndClass
	for range binary.BigEndian.Uint16(message[dnswire.AnswerCountAt:]) {
		fields := skipName(message, at)
		data := fields + fixedFields
		if data > len(message) {
			break
		}
		at = data + int(binary.BigEndian.Uint16(message[data-2:]))
		if at <= len(message) && at-data >= shortestRule && binary.BigEndian.Uint16(message[fields:]) == dns.TypeNAPTR {
			rules = append(rules, message[data:at])
		}
	}
	return rules
}

// skipName returns where the name at that offset ends, which may be past a faulty message.
func skipName(message []byte, at int) int {
	const pointerMark = 0xc0
	for at < len(message) && message[at] != 0 {
		if message[at] >= pointerMark {
			return at + 2
		}
		at += 1 + int(message[at])
	}
	return at + 1
}

// appendLowerName appends a valid, uncompressed name as text. Resolvers mix the letter case, which would defeat grep.
func appendLowerName(b, wire []byte) []byte {
	start := len(b)
	for at := 0; at < len(wire) && wire[at] != 0; at += 1 + int(wire[at]) {
		for _, c := range wire[at+1 : at+1+int(wire[at])] {
			if lowerNameOctet[c] == 0 {
				return append(b[:start], strings.ToLower(dnswire.NameText(wire))...)
			}
			b = append(b, lowerNameOctet[c])
		}
		b = append(b, '.')
	}
	if len(b) == start {
		return append(b, '.')
	}
	return b
}

// lowerNameOctet has the lower case of the octets that are usual in a label, and 0 for the others.
var lowerNameOctet = func() (lower [256]byte) {
	for _, c := range []byte("0123456789-_*abcdefghijklmnopqrstuvwxyz") {
		lower[c] = c
	}
	for c := byte('A'); c <= 'Z'; c++ {
		lower[c] = c - 'A' + 'a'
	}
	return lower
}()

var userTree = []byte("user")

// appendString appends text as a JSON string that cannot steer a terminal.
func appendString[T string | []byte](b []byte, text T) []byte {
	for i := range len(text) {
		if !isPlain[text[i]] {
			return appendEscaped(b, string(text))
		}
	}
	b = append(b, '"')
	b = append(b, text...)
	return append(b, '"')
}

func appendEscaped(b []byte, text string) []byte {
	b = append(b, '"')
	for _, r := range text { // An octet that is not UTF-8 comes as U+FFFD.
		switch {
		case r == '"' || r == '\\':
			b = append(b, '\\', byte(r))
		case unicode.IsGraphic(r):
			b = utf8.AppendRune(b, r)
		default:
			for _, unit := range utf16.Encode([]rune{r}) {
				b = fmt.Appendf(b, `\u%04x`, unit)
			}
		}
	}
	return append(b, '"')
}

// isPlain is true of the ASCII characters that stand for themselves in a JSON string.
var isPlain = func() (plain [256]bool) {
	for c := ' '; c <= '~'; c++ {
		plain[c] = c != '"' && c != '\\'
	}
	return plain
}()
