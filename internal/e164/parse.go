package e164

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Why a text is not a number. Each names the fix.
var (
	ErrEmpty    = errors.New("it has no digits")
	ErrTooLong  = errors.New("it has more than 15 digits; remove any extension or dialling prefix")
	ErrNational = errors.New("it is a national number; write it with its country code, as in +43 1 23456")
	ErrTrunk    = errors.New("it holds a trunk prefix; remove the 0 after the country code")
	ErrRounded  = errors.New("a spreadsheet has rounded it; save the column as text")
	ErrDecimal  = errors.New("a spreadsheet has given it decimals; save the column as text")
	ErrNegative = errors.New("a spreadsheet has taken its dashes for minus signs; " +
		"format the column as text, and enter it again")
	ErrDate      = errors.New("it is a date; remove it, or write the number with a +")
	ErrRange     = errors.New("it is a range; give its ends as first and last, or write one number without the dash")
	ErrCharacter = errors.New("only digits, spaces, dashes, dots, slashes and brackets may follow the +")
	ErrBlock     = errors.New("x stands only for the last digits of a block, as in +43664123xxxx")
)

// Text is what the parsers read; bytes spare a loader a copy for each row.
type Text interface{ string | []byte }

// Parse reads a number as people write it: with "+", "00" or neither, with
// spaces, dashes, dots, slashes and brackets, after "tel:" or a spreadsheet's
// apostrophe. It refuses what would need a guess.
func Parse[T Text](text T) (Number, error) {
	n, length, err := parse(text)
	if err == nil && length != n.Len() {
		return 0, notANumber(string(text), ErrBlock)
	}
	return n, err
}

// ParseBlock is Parse for a number whose last digits may be "x".
func ParseBlock[T Text](text T) (Range, error) {
	n, length, err := parse(text)
	return Block(n, length), err
}

// MustParse is Parse for constants. It panics on an error.
func MustParse(text string) Number {
	n, err := Parse(text)
	if err != nil {
		panic(err)
	}
	return n
}

// FromDigits reads 0 to MaxDigits bare digits, leading zeros too.
func FromDigits[T Text](digits T) (Number, bool) {
	if len(digits) > MaxDigits {
		return 0, false
	}
	n := Number(len(digits))
	for i := range len(digits) {
		digit := digits[i] - '0'
		if digit > 9 {
			return 0, false
		}
		n |= Number(digit) << shiftOf(i)
	}
	return n, true
}

// parse returns the digits, and the length with the trailing x's counted.
func parse[T Text](text T) (Number, int, error) {
	bare := text
	if len(bare) > 0 && bare[0] == '+' {
		bare = bare[1:]
	}
	if n, ok := FromDigits(bare); ok && n.Digit(0) != 0 {
		return n, n.Len(), nil
	}
	n, length, err := parseDecorated(string(text))
	if err != nil {
		return 0, 0, notANumber(string(text), err)
	}
	return n, length, nil
}

func notANumber(text string, cause error) error {
	return fmt.Errorf("%.60q is not a phone number: %w", text, cause)
}

var (
	scientific = regexp.MustCompile(`^\+?\d+([.,]\d+)?[eE][+-]?\d+$`)
	decimal    = regexp.MustCompile(`^\+?\d{5,}[.,]0+$`)
	date       = regexp.MustCompile(`^(20\d\d[-/][01]\d[-/][0-3]\d|[0-3]?\d[-./][0-3]?\d[-./]20\d\d)$`)
)

func parseDecorated(text string) (n Number, length int, err error) {
	text = trimWrapping(text)
	switch {
	case strings.ContainsAny(text, "eE") && scientific.MatchString(text):
		return 0, 0, ErrRounded
	case strings.ContainsAny(text, ".,") && decimal.MatchString(text):
		return 0, 0, ErrDecimal
	case strings.Contains(text, "(0)"):
		return 0, 0, ErrTrunk
	case strings.HasPrefix(text, "-") && len(text) > 1:
		return 0, 0, ErrNegative
	case len(text) <= len("2026-01-31") && date.MatchString(text):
		return 0, 0, ErrDate
	case isRange(text):
		return 0, 0, ErrRange
	}
	// "(212) 555-0100" starts with an area code, "(+43) 1" with a country code.
	text, bracketed := strings.CutPrefix(text, "(")
	text, international := strings.CutPrefix(text, "+")
	if !international {
		text, international = strings.CutPrefix(text, "00")
	}
	afterCode := false
	for _, r := range text {
		switch {
		case isSeparator(r):
			afterCode = international && n.DropsTrunkZero()
			continue
		case r == '0' && afterCode && n.DropsTrunkZero():
			return 0, 0, ErrTrunk
		case r != 'x' && r != 'X' && (r < '0' || r > '9'):
			return 0, 0, ErrCharacter
		case length == MaxDigits:
			return 0, 0, ErrTooLong
		case r <= '9' && length > n.Len():
			return 0, 0, ErrBlock
		case r <= '9':
			n = n.Append(byte(r - '0'))
		}
		length++
	}
	switch {
	case n == 0:
		return 0, 0, ErrEmpty
	case n.Digit(0) == 0, bracketed && !international:
		return 0, 0, ErrNational
	}
	return n, length, nil
}

// isRange spots "43660-43669" and "43660..9", whose ends would else run together.
func isRange(text string) bool {
	const shortest, shared = 5, 3 // digits; with fewer, a number may look so by chance
	first, last, ok := strings.Cut(text, "-")
	if !ok {
		first, last, _ = strings.Cut(text, "–")
	}
	first, last = strings.Trim(first, "+ "), strings.TrimSpace(last)
	return strings.Contains(text, "..") ||
		len(first) == len(last) && len(first) >= shortest && first[:shared] == last[:shared] && first < last
}

// trimWrapping removes what spreadsheets and links put around a number.
func trimWrapping(text string) string {
	text = strings.TrimFunc(text, isBlank)
	if len(text) > 3 && strings.HasPrefix(text, `="`) && strings.HasSuffix(text, `"`) {
		text = text[2 : len(text)-1]
	}
	text = strings.TrimLeft(text, "'’")
	if len(text) > 4 && strings.EqualFold(text[:4], "tel:") {
		text = text[4:]
	}
	return strings.TrimFunc(text, isBlank)
}

// isBlank includes the invisible direction marks that address books copy along.
func isBlank(r rune) bool {
	return unicode.IsSpace(r) || r >= utf8.RuneSelf && unicode.Is(unicode.Cf, r)
}

func isSeparator(r rune) bool {
	if r < utf8.RuneSelf {
		return r < '0' && strings.ContainsRune(" \t-./()", r)
	}
	return isBlank(r) || r == '−' || unicode.Is(unicode.Pd, r)
}
