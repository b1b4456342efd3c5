package zone

import (
	"bytes"
	"strings"

	"github.com/dialtree/dialtree/internal/e164"
)

// This file takes a number's own digits out of its NAPTR's regexp, and puts them back.
// Without them, all numbers of one carrier have equal records, which are stored once.
//
// For +436641234567, with <0> and <n> as single octets:
//
//	on the wire   !^.*$!sip:+436641234567@a.example.net!
//	as stored     !^.*$!sip:+<0><12>@a.example.net!

const (
	// digitsMark and the count after it stand for that many last digits of the owner's number.
	digitsMark = 0
	// minSharedDigits is the shortest run that is taken out. A shorter one matches by chance too often.
	minSharedDigits = 4
)

// regexpAt returns where a NAPTR's regexp starts, at its length octet.
func regexpAt[T string | []byte](data T) int {
	const flagsAt = 4 // The order and the preference come first.
	service := flagsAt + 1 + int(data[flagsAt])
	return service + 1 + int(data[service])
}

// appendWithoutOwnDigits appends the data of a NAPTR as it is stored for the owner number.
func appendWithoutOwnDigits(b, data []byte, number e164.Number) []byte {
	at := regexpAt(data)
	end := at + 1 + int(data[at])
	rest := data[at+1 : end]
	if bytes.IndexByte(rest, digitsMark) >= 0 {
		return append(b, data...) // The regexp holds the mark itself, so it is stored as it is.
	}
	digits := number.AppendDigits(make([]byte, 0, e164.MaxDigits))
	b = append(b, data[:at+1]...)
	start := len(b)
	for {
		found := bytes.Index(rest, digits[len(digits)-minSharedDigits:])
		if found < 0 {
			break
		}
		// The last digits match, and the run is now extended to the left.
		count := minSharedDigits
		for ; found > 0 && count < len(digits) && rest[found-1] == digits[len(digits)-count-1]; count++ {
			found--
		}
		b = append(append(b, rest[:found]...), digitsMark, byte(count))
		rest = rest[found+count:]
	}
	b = append(b, rest...)
	b[start-1] = byte(len(b) - start) // This is the regexp's new length.
	return append(b, data[end:]...)
}

// appendData appends the record's data as it goes on the wire for the owner number.
func (r packedRecord) appendData(b []byte, number e164.Number) []byte {
	data := r.data()
	if !r.sharesDigits() {
		return append(b, data...)
	}
	at := regexpAt(data)
	end := at + 1 + int(data[at])
	b = append(b, data[:at+1]...)
	start := len(b)
	for rest := data[at+1 : end]; ; {
		mark := strings.IndexByte(rest, digitsMark)
		if mark < 0 {
			b = append(b, rest...)
			break
		}
		b = append(b, rest[:mark]...)
		for i := number.Len() - int(rest[mark+1]); i < number.Len(); i++ {
			b = append(b, '0'+number.Digit(i))
		}
		rest = rest[mark+2:]
	}
	b[start-1] = byte(len(b) - start) // This is the regexp's new length.
	return append(b, data[end:]...)
}
