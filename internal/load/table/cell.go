package table

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/delimited"
)

func isDigit(b byte) bool { return '0' <= b && b <= '9' }

func allDigits[T e164.Text](text T) bool {
	for i := range len(text) {
		if !isDigit(text[i]) {
			return false
		}
	}
	return len(text) > 0
}

// clean returns a cell as it looks: in UTF-8, trimmed, with composed accents, plain spaces and no invisible marks.
func clean(cell []byte) []byte {
	if !slices.ContainsFunc(cell, func(b byte) bool { return b >= utf8.RuneSelf }) {
		return delimited.Trim(cell)
	}
	return norm.NFC.Bytes(bytes.Map(asItLooks, delimited.Trim(load.ToUTF8(cell))))
}

func asItLooks(r rune) rune {
	switch {
	case unicode.Is(unicode.Zs, r):
		return ' '
	case unicode.Is(unicode.Cf, r) && !unicode.Is(unicode.Join_Control, r): // Persian spells with the joiners.
		return -1
	}
	return r
}

// doubtEncoding returns a warning if a cell may not read as its writer meant, or "".
func doubtEncoding(cell []byte) string {
	switch {
	case load.IsMixed(cell):
		return fmt.Sprintf("a cell mixes UTF-8 with Windows-1252, and reads as %.60q; save the table as UTF-8", clean(cell))
	case inOtherCodePage(cell):
		return fmt.Sprintf("a cell is not UTF-8, and reads as %.60q in Windows-1252; %s", clean(cell), encodingAdvice)
	case bytes.Contains(cell, []byte(string(utf8.RuneError))):
		return fmt.Sprintf("the cell %.60q has lost characters; check `encoding`, or fetch the file again", clean(cell))
	}
	return ""
}

const encodingAdvice = "name the file's own with `encoding`, such as windows-1251, gbk or shift_jis"

// inOtherCodePage spots Cyrillic, Greek or East Asian text that is not UTF-8:
// Western words seldom have three accented letters in a row.
func inOtherCodePage(cell []byte) bool {
	for i := 2; i < len(cell); i++ {
		if min(cell[i-2], cell[i-1], cell[i]) >= utf8.RuneSelf {
			return !utf8.Valid(cell)
		}
	}
	return false
}

// isSpacedNumber is true of a routing number that is written for people to read.
func isSpacedNumber(cell []byte) bool {
	plain := true
	for _, r := range string(load.ToUTF8(cell)) {
		if !unicode.IsDigit(r) && r != '+' && dropSeparator(r) >= 0 {
			return false
		}
		plain = plain && '!' <= r && r <= '~'
	}
	return !plain
}

// unwrap removes what makes a spreadsheet keep a number as text: '0043 or ="0043".
func unwrap(cell []byte) []byte {
	inner := cell
	switch {
	case len(cell) > 3 && cell[0] == '=' && cell[1] == '"' && cell[len(cell)-1] == '"':
		return cell[2 : len(cell)-1]
	case len(cell) > 1 && cell[0] == '\'':
		inner = cell[1:]
	case len(cell) > len("’") && string(cell[:len("’")]) == "’":
		inner = cell[len("’"):]
	}
	if len(inner) > 0 && (inner[0] == '+' || isDigit(inner[0])) {
		return inner
	}
	return cell
}

var (
	rounded  = regexp.MustCompile(`^\+?\d([.,]\d+)?[eE]\+\d+$`)
	date     = regexp.MustCompile(`^(20\d\d-[01]\d-[0-3]\d|[0-3]?\d[./][0-3]?\d[./]20\d\d)([ t]\d\d?:.*)?$`)
	decimals = regexp.MustCompile(`^\+?\d{3,}[.,]00?$`)
)

// checkIntact refuses a cell that a spreadsheet has rewritten as a quantity, or failed to fill.
func checkIntact(cell []byte, column part) error {
	if len(cell) > 0 && cell[0] == '#' && delimited.SpreadsheetError.Match(cell) {
		return fmt.Errorf("%.60q in column %s is a spreadsheet's error; fix the formula, and export again", cell, column)
	}
	if len(cell) < 4 || !isDigit(cell[len(cell)-1]) || allDigits(cell[1:]) {
		return nil
	}
	switch {
	case rounded.Match(cell):
		return fmt.Errorf("%.60q in column %s has lost digits: %w", cell, column, e164.ErrRounded)
	case decimals.Match(cell):
		return fmt.Errorf("%.60q in column %s is not a row of digits: %w", cell, column, e164.ErrDecimal)
	}
	return nil
}

// appendPadded appends the digits of cell without their leading zeros, and with
// as many as make up the column's width.
func appendPadded(b, cell []byte, column part) ([]byte, error) {
	digits := cell
	if !allDigits(digits) {
		digits = bytes.Map(dropSeparator, load.ToUTF8(cell))
		if !allDigits(bytes.TrimRight(digits, "xX")) {
			return b, fmt.Errorf("column %s is padded with zeros, but %.60q is not a row of digits; "+
				"save the column as plain digits", column, cell)
		}
	}
	for len(digits) > 1 && digits[0] == '0' {
		digits = digits[1:]
	}
	for range column.width - len(digits) {
		b = append(b, '0')
	}
	return append(b, digits...), nil
}

func dropSeparator(r rune) rune {
	if delimited.IsBlank(r) || r == '(' || r == ')' || unicode.Is(unicode.Pd, r) {
		return -1
	}
	return r
}

// looksLikeNumber tells a number, even a damaged one, from a title or a column's name.
func looksLikeNumber(cell []byte) bool {
	text := bytes.ToLower(unwrap(load.ToUTF8(delimited.Trim(cell))))
	text = bytes.TrimLeft(bytes.TrimPrefix(bytes.TrimLeft(text, "'’"), []byte("tel:")), "( ")
	digits, letters := 0, 0
	for _, r := range string(text) {
		if unicode.IsDigit(r) {
			digits++
		} else if unicode.IsLetter(r) && r != 'x' {
			letters++
		}
	}
	switch {
	case digits == 0, date.Match(text):
		return false
	case text[0] == '+':
		return true
	case isDigit(text[0]):
		return digits > letters
	}
	return digits >= 5 && letters <= 1 && !bytes.ContainsRune(text, ' ')
}
