package load

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
)

// codePageNames are the names that Windows and Python give to encodings which the registries list otherwise.
var codePageNames = map[string]string{"cp932": "shift_jis", "cp936": "gbk", "cp949": "euc-kr", "cp950": "big5"}

var latinWithDash = regexp.MustCompile(`^latin[-_](\d+)$`)

// Encoding returns the character encoding with a name that browsers or IANA know.
func Encoding(name string) (encoding.Encoding, error) {
	label := latinWithDash.ReplaceAllString(strings.ToLower(name), "latin$1")
	if registered, ok := codePageNames[label]; ok {
		label = registered
	}
	// Browsers know some names only to refuse them, by replacing the whole text.
	charset, err := htmlindex.Get(label)
	if err == nil && charset != encoding.Replacement {
		return charset, nil
	}
	charset, err = ianaindex.IANA.Encoding(label)
	if err == nil && charset != nil {
		return charset, nil
	}
	return nil, fmt.Errorf("%.40q is no known encoding; write one such as windows-1251, koi8-r, shift_jis or gbk", name)
}

// ToUTF8 returns text if it is valid UTF-8, and else reads it as Windows-1252.
// UTF-8 into which some octets of Windows-1252 have been pasted keeps its characters.
func ToUTF8(text []byte) []byte {
	if utf8.Valid(text) {
		return text
	}
	mixed := IsMixed(text)
	out := make([]byte, 0, 2*len(text))
	for len(text) > 0 {
		r, size := utf8.DecodeRune(text)
		if size == 1 || !mixed {
			r, size = charmap.Windows1252.DecodeByte(text[0]), 1
		}
		out, text = utf8.AppendRune(out, r), text[size:]
	}
	return out
}

// WarnNotUTF8 says that ToUTF8 has had to read a line as Windows-1252.
// otherFix, which may be empty, is what the user can do instead of saving the file again.
func (j *Job) WarnNotUTF8(file string, line int, otherFix string) {
	fix := "save the file as UTF-8"
	if otherFix != "" {
		fix += ", or " + otherFix
	}
	j.Warnf(file, line, "this line is not UTF-8 and was read as Windows-1252; %s", fix)
}

// IsMixed reports whether text is UTF-8 with stray octets in it. In Windows-1252 two characters
// may look like UTF-8 by chance, but they then seldom spell a letter of a European language.
func IsMixed(text []byte) bool {
	if utf8.Valid(text) {
		return false
	}
	valid, european, stray := 0, 0, 0
	for len(text) > 0 {
		r, size := utf8.DecodeRune(text)
		text = text[size:]
		switch {
		case size == 1 && r == utf8.RuneError:
			stray++
		case size > 1 && r <= 'ſ' && unicode.IsLetter(r): // That letter ends the block Latin Extended-A.
			european++
		case size > 1:
			valid++
		}
	}
	return valid+european > stray || european > 0 && stray <= 2*european+1
}

// Recode returns text if it is valid UTF-8 or charset is nil, and else reads it in charset.
// It serves where one setting covers several files, of which some may be the operator's own.
func Recode(text []byte, charset encoding.Encoding) []byte {
	if charset == nil || utf8.Valid(text) {
		return text
	}
	decoded, _ := charset.NewDecoder().Bytes(text) // A decoder replaces what it cannot read.
	return decoded
}
