package xmltree

import (
	"bytes"
	"encoding/binary"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// decode returns a document in UTF-8 with LF line ends (XML 1.0 §2.11, §4.3.3).
func decode(data []byte) (string, error) {
	if order := byteOrder(data); order != nil {
		var err error
		if data, err = fromUTF16(data, order); err != nil {
			return "", err
		}
	}
	text := string(bytes.TrimPrefix(data, []byte("\ufeff")))
	if err := checkCharacters(text); err != nil {
		return "", err
	}
	if strings.IndexByte(text, '\r') >= 0 {
		text = strings.ReplaceAll(strings.ReplaceAll(text, "\r\n", "\n"), "\r", "\n")
	}
	return text, nil
}

// byteOrder knows UTF-16 by its mark or by the zero octet of the first character.
func byteOrder(data []byte) binary.ByteOrder {
	switch {
	case len(data) < 2:
		return nil
	// UTF-16 shows by its byte-order mark, or by the zero octet beside the first character.
	case data[0] == 0, data[0] == 0xfe && data[1] == 0xff:
		return binary.BigEndian
	case data[1] == 0, data[0] == 0xff && data[1] == 0xfe:
		return binary.LittleEndian
	}
	return nil
}

func fromUTF16(data []byte, order binary.ByteOrder) ([]byte, error) {
	if len(data)%2 != 0 {
		return nil, ErrEncoding
	}
	out := make([]byte, 0, len(data)/2)
	for ; len(data) > 0; data = data[2:] {
		r := rune(order.Uint16(data))
		if utf16.IsSurrogate(r) {
			data = data[2:]
			if len(data) == 0 {
				return nil, ErrEncoding
			}
			r = utf16.DecodeRune(r, rune(order.Uint16(data)))
			if r == utf8.RuneError {
				return nil, ErrEncoding
			}
		}
		out = utf8.AppendRune(out, r)
	}
	return out, nil
}

func checkCharacters(text string) error {
	for i := 0; i < len(text); {
		if text[i]-' ' < utf8.RuneSelf-' ' {
			i++
			continue
		}
		r, size := utf8.DecodeRuneInString(text[i:])
		if r == utf8.RuneError && size == 1 {
			return ErrEncoding
		}
		if !IsCharacter(r) {
			return ErrCharacter
		}
		i += size
	}
	return nil
}

// IsCharacter reports whether XML can carry r (XML 1.0 §2.2).
func IsCharacter(r rune) bool {
	if r < ' ' {
		return r == '\t' || r == '\n' || r == '\r'
	}
	return utf8.ValidRune(r) && r != 0xfffe && r != 0xffff
}

func isSpace(b byte) bool { return b == ' ' || b == '\n' || b == '\t' }

// inName marks the octets that may be part of a name. isName looks closer.
var inName = func() (table [256]bool) {
	for b := range table {
		letter := b | 0x20 // This bit turns an ASCII letter into lower case.
		table[b] = b >= utf8.RuneSelf || 'a' <= letter && letter <= 'z' || strings.ContainsRune("0123456789_-.", rune(b))
	}
	return table
}()

// isName reports whether a run of inName octets is a name without a colon (XML 1.0 §2.3).
func isName(name string, ascii bool) bool {
	if name == "" || name[0] <= '9' {
		return false
	}
	if ascii {
		return true
	}
	for i, r := range name {
		// These are the further NameChars of XML 1.0 §2.3.
		follower := r == 0xb7 || 0x300 <= r && r <= 0x36f || r == 0x203f || r == 0x2040
		if r >= utf8.RuneSelf && !startsName(r) && (i == 0 || !follower) {
			return false
		}
	}
	return true
}

func startsName(r rune) bool {
	for _, span := range [...][2]rune{
		{0xc0, 0xd6}, {0xd8, 0xf6}, {0xf8, 0x2ff}, {0x370, 0x37d}, {0x37f, 0x1fff}, {0x200c, 0x200d},
		{0x2070, 0x218f}, {0x2c00, 0x2fef}, {0x3001, 0xd7ff}, {0xf900, 0xfdcf}, {0xfdf0, 0xfffd}, {0x10000, 0xeffff},
	} {
		if span[0] <= r && r <= span[1] {
			return true
		}
	}
	return false
}

// appendUnescaped appends text with its references replaced.
func appendUnescaped(out []byte, text string) ([]byte, error) {
	for {
		plain, rest, found := strings.Cut(text, "&")
		out = append(out, plain...)
		if !found {
			return out, nil
		}
		var name string
		name, text, found = strings.Cut(rest, ";")
		r, known := referent(name)
		if !found || !known {
			return nil, ErrReference
		}
		out = utf8.AppendRune(out, r)
	}
}

var predefined = map[string]rune{"lt": '<', "gt": '>', "amp": '&', "apos": '\'', "quot": '"'}

func referent(name string) (rune, bool) {
	digits, numeric := strings.CutPrefix(name, "#")
	if !numeric {
		r, known := predefined[name]
		return r, known
	}
	base := 10
	if hex, ok := strings.CutPrefix(digits, "x"); ok {
		digits, base = hex, 16
	}
	code, err := strconv.ParseUint(digits, base, 21)
	return rune(code), err == nil && IsCharacter(rune(code))
}
