package delimited

import (
	"bytes"
	"fmt"
	"unicode"
	"unicode/utf8"

	"github.com/dialtree/dialtree/internal/load"
)

// IsBlank includes direction marks, a stray byte-order mark and DOS's end of file.
func IsBlank(r rune) bool {
	return unicode.IsSpace(r) || r == 0x1a || r >= utf8.RuneSelf && unicode.Is(unicode.Cf, r)
}

// isVisibleASCII is false of a space, a control character, and any part of a longer character.
func isVisibleASCII(b byte) bool { return '!' <= b && b <= '~' }

// Trim returns a cell without the blanks around it. Its encoding is settled
// first where that matters, since 0xA0 is a space only in Windows-1252.
func Trim(cell []byte) []byte {
	if len(cell) == 0 || isVisibleASCII(cell[0]) && isVisibleASCII(cell[len(cell)-1]) {
		return cell
	}
	return bytes.TrimFunc(load.ToUTF8(cell), IsBlank)
}

// FilledWidth returns the count of cells up to the last that is not blank.
func FilledWidth(cells [][]byte) int {
	width := len(cells)
	for width > 0 && len(Trim(cells[width-1])) == 0 {
		width--
	}
	return width
}

// TooManyCells is the fault of a row that has count cells in a table of the given width.
func TooManyCells(count, width int, delimiter byte) error {
	return fmt.Errorf("the row has %d cells where the table has %d; put quotes around a cell that holds %q",
		count, width, delimiter)
}
