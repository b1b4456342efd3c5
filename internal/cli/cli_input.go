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
func inputs(stdin io.Reader, operands []string) iter.Seq[input] {
	if len(operands) == 0 && !isDevice(stdin) {
		operands = []string{"-"}
	}
	return func(yield func(input) bool) {
		for _, operand := range joinNumbers(operands) {
			if operand == "-" && !readLines(stdin, yield) || operand != "-" && !yield(input{text: operand}) {
				return
			}
		}
	}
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

// joinNumbers mends +43 1 23456, which a shell has cut at its spaces and which
// would otherwise be three numbers in three countries.
func joinNumbers(operands []string) []string {
	var joined []string
	for len(operands) > 0 {
		count := 1
		if first := strings.TrimPrefix(operands[0], "("); strings.HasPrefix(first, "+") || strings.HasPrefix(first, "00") {
			for count < len(operands) && isDigitGroup(operands[count]) {
				count++
			}
		}
		whole := strings.Join(operands[:count], " ")
		// Too many digits for one number are several, unless the first is plainly a fragment.
		if _, err := e164.Parse(whole); errors.Is(err, e164.ErrTooLong) && !isFragment(operands[0]) {
			whole, count = operands[0], 1
		}
		joined, operands = append(joined, whole), operands[count:]
	}
	return joined
}

func isDigitGroup(text string) bool {
	return text != "-" && text != "" && strings.Trim(text, "0123456789()-./") == ""
}

// isFragment reports whether text is shorter than any country's whole numbers.
func isFragment(text string) bool {
	const shortestNumber = 7
	number, err := e164.Parse(text)
	return err == nil && number.Len() < shortestNumber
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
