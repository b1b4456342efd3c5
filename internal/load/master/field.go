package master

import (
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/dialtree/dialtree/internal/load"
)

// Sizes from RFC 1035 §2.3.4 and §3.3.
const (
	maxLabel  = 63
	maxName   = 255
	maxString = 255
)

// show returns a field as it was typed, for a message.
func show(text []byte) string {
	const most = 80
	if runes := []rune(string(load.ToUTF8(text))); len(runes) > most {
		return `"` + string(runes[:most]) + `..."`
	}
	return `"` + string(load.ToUTF8(text)) + `"`
}

func isDigit(c byte) bool { return c-'0' <= 9 }

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}

// equalFold compares as DNS does: only ASCII letters have a case.
func equalFold[T string | []byte](a []byte, b T) bool {
	if len(a) != len(b) {
		return false
	}
	for i, c := range a {
		if lower(c) != lower(b[i]) {
			return false
		}
	}
	return true
}

// unescape reads what follows a backslash, and returns its size.
func unescape(text []byte) (c byte, size int, err error) {
	if len(text) == 0 {
		return 0, 0, errors.New(`it ends in a backslash; write \\ for one, and use ( ) to go on in the next line`)
	}
	if !isDigit(text[0]) {
		return text[0], 1, nil
	}
	if len(text) < 3 || !isDigit(text[1]) || !isDigit(text[2]) {
		return 0, 0, fmt.Errorf(`a master file reads \%c as the start of a three-digit octet; `+
			`for a back-reference write \\%[1]c`, text[0])
	}
	value, ok := parseUint(text[:3], math.MaxUint8)
	if !ok {
		return 0, 0, fmt.Errorf(`\%s is no octet, as those end at \255; for a backslash write \\%[1]s`, text[:3])
	}
	return byte(value), 3, nil
}

// appendText appends the octets that a token stands for.
func appendText(b []byte, t *token) ([]byte, error) {
	if !t.escaped {
		return append(b, t.text...), nil
	}
	for i := 0; i < len(t.text); i++ {
		c := t.text[i]
		if c == '\\' {
			escaped, size, err := unescape(t.text[i+1:])
			if err != nil {
				return b, err
			}
			c, i = escaped, i+size
		}
		b = append(b, c)
	}
	return b, nil
}

// appendString appends a character-string.
func appendString(b []byte, t *token) ([]byte, error) {
	start := len(b) + 1
	b, err := appendText(append(b, 0), t)
	if err != nil {
		return b, err
	}
	if len(b)-start > maxString {
		return b, fmt.Errorf("it has %d octets, and one text may have %d; shorten it", len(b)-start, maxString)
	}
	b[start-1] = byte(len(b) - start)
	return b, nil
}

// appendName appends a name in wire form. It reports whether origin went after it.
func appendName(b, text, origin []byte) (_ []byte, relative bool, err error) {
	switch string(text) {
	case "":
		return b, false, errors.New("it is empty; write . for no name, or @ for the origin")
	case ".":
		return append(b, 0), false, nil
	case "@":
		return append(b, origin...), false, nil
	}
	// Each dot becomes the length of the label after it.
	start := len(b)
	b = append(append(b, 0), text...)
	label, end := start, start+1
	for i := 0; i < len(text); i, end = i+1, end+1 {
		c := text[i]
		switch c {
		case '.':
			if size := end - label - 1; size == 0 || size > maxLabel {
				return b, false, labelError(size)
			}
			b[label], label, c = byte(end-label-1), end, 0
		case '\\':
			var size int
			if c, size, err = unescape(text[i+1:]); err != nil {
				return b, false, err
			}
			i += size
		}
		b[end] = c
	}
	b = b[:end]
	if size := end - label - 1; size > maxLabel {
		return b, false, labelError(size)
	} else if relative = size > 0; relative {
		b[label] = byte(size)
		b = append(b, origin...)
	}
	if len(b)-start > maxName {
		return b, false, fmt.Errorf("in full it has %d octets, and a name may have %d; shorten it", len(b)-start, maxName)
	}
	return b, relative, nil
}

func labelError(size int) error {
	if size == 0 {
		return errors.New("it has an empty label; remove the stray dot")
	}
	return fmt.Errorf("it has a label of %d octets, and one may have %d; shorten it", size, maxLabel)
}

// labelsAbove returns how many labels of name come before suffix, or -1 if it does not end so.
func labelsAbove(name, suffix []byte) (labels int) {
	if len(name) < len(suffix) || !equalFold(name[len(name)-len(suffix):], suffix) {
		return -1
	}
	at := 0
	for ; at < len(name)-len(suffix); labels++ {
		at += 1 + int(name[at])
	}
	if at != len(name)-len(suffix) {
		return -1
	}
	return labels
}

func parseUint(text []byte, most uint32) (uint32, bool) {
	var value uint64
	for _, c := range text {
		value = value*10 + uint64(c-'0')
		if !isDigit(c) || value > uint64(most) {
			return 0, false
		}
	}
	return uint32(value), len(text) > 0
}

var secondsIn = [256]uint64{'s': 1, 'm': 60, 'h': 3600, 'd': 86400, 'w': 604800}

var errSeconds = errors.New("it is not a time of up to " + strconv.FormatUint(math.MaxUint32, 10) +
	" seconds; write it like 3600 or 1h30m")

// parseSeconds reads a plain number, or numbers that each have a unit.
func parseSeconds(text []byte) (uint32, error) {
	if plain, ok := parseUint(text, math.MaxUint32); ok {
		return plain, nil
	}
	var total uint64
	start := 0
	for i, c := range text {
		if isDigit(c) {
			continue
		}
		count, ok := parseUint(text[start:i], math.MaxUint32)
		unit := secondsIn[lower(c)]
		total += uint64(count) * unit
		if !ok || unit == 0 || total > math.MaxUint32 {
			return 0, errSeconds
		}
		start = i + 1
	}
	if start == 0 || start < len(text) {
		return 0, errSeconds
	}
	return uint32(total), nil
}
