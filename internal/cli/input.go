package cli

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/dialtree/dialtree/internal/e164"
)

// maxLine is the length in octets of the longest line of standard input, without its ending.
const maxLine = 4096

// input is one thing to ask about.
type input struct {
	text  string
	place string // "stdin:3: ", or empty for an operand
	err   error  // why it could not be read
}

// inputs yields the operands, and the lines of stdin in place of "-" or of none.
// It calls beforeWait whenever it is about to read more.
func inputs(stdin io.Reader, operands []string, beforeWait func()) iter.Seq[input] {
	if len(operands) == 0 && !isDevice(stdin) {
		operands = []string{"-"}
	}
	return func(yield func(input) bool) {
		for _, operand := range joinNumbers(operands) {
			if operand == "-" && !readLines(announcedReader{stdin, beforeWait}, yield) ||
				operand != "-" && !yield(input{text: operand}) {
				return
			}
		}
	}
}

type announcedReader struct {
	reader   io.Reader
	announce func()
}

func (r announcedReader) Read(p []byte) (int, error) {
	r.announce()
	return r.reader.Read(p)
}

// isDevice reports whether r is a terminal, where a user would wait for nothing.
func isDevice(r io.Reader) bool {
	file, ok := r.(*os.File)
	if !ok {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}

// joinNumbers fixes +43 1 23456, which a shell has cut at its spaces and which
// would otherwise be three numbers in three countries.
func joinNumbers(operands []string) []string {
	var joined []string
	for len(operands) > 0 {
		count := groupCount(operands)
		joined, operands = append(joined, strings.Join(operands[:count], " ")), operands[count:]
	}
	return joined
}

// shortestNumber is the length of the shortest whole number in any country.
const shortestNumber = 7

// groupCount returns how many operands make up the first thing to ask about.
func groupCount(operands []string) int {
	count := 1
	for count < len(operands) && isDigitGroup(operands[count]) && (!isWhole(operands[0]) || !isWhole(operands[count])) {
		count++
	}
	start := strings.TrimPrefix(strings.TrimPrefix(operands[0], "tel:"), "(")
	first, err := e164.Parse(operands[0])
	all := strings.Join(operands[:count], " ")
	switch {
	case isWhole(operands[0]) && !isWhole(all): // too many digits for one number
		return 1
	case strings.HasPrefix(start, "+"), strings.HasPrefix(start, "00"), errors.Is(err, e164.ErrNational):
		return count
	case err == nil && first.IsCountryCode() && isWhole(all): // fewer digits may be extensions in a private tree
		return count
	}
	return 1
}

func isWhole(text string) bool {
	number, err := e164.Parse(text)
	return err == nil && number.Len() >= shortestNumber
}

func isDigitGroup(text string) bool {
	return text != "-" && text != "" && strings.Trim(text, "0123456789()-./") == ""
}

// readLines yields each line as soon as it is there, but for blank ones and # comments.
func readLines(stdin io.Reader, yield func(input) bool) bool {
	scanner := bufio.NewScanner(transform.NewReader(stdin, unicode.BOMOverride(transform.Nop)))
	scanner.Buffer(nil, maxLine+len("\r\n"))
	line := 1
	place := func() string { return fmt.Sprintf("stdin:%d: ", line) }
	for ; scanner.Scan() && len(scanner.Bytes()) <= maxLine; line++ {
		text := strings.TrimSpace(scanner.Text())
		if text != "" && text[0] != '#' && !yield(input{text: text, place: place()}) {
			return false
		}
	}
	err := scanner.Err()
	if errors.Is(err, bufio.ErrTooLong) || len(scanner.Bytes()) > maxLine {
		err = fmt.Errorf("the line is longer than %d octets, so the rest is not read; give one a line", maxLine)
	}
	return err == nil || yield(input{place: place(), err: err})
}
