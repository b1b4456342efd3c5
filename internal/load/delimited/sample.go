package delimited

import (
	"bytes"
	"regexp"

	"github.com/dialtree/dialtree/internal/load"
)

const (
	// Usual are the delimiters that are tried without being named.
	Usual = ",;\t|"
	// sampleRows is how many rows, less comments and empty ones, a Sample has at most.
	sampleRows = 200
)

// SeparatorLine is how Excel is told the delimiter, which is its group.
var SeparatorLine = regexp.MustCompile(`^(?i)"?sep=([\t!#-*,/:-@^|~])"?[,; \t]*(\r|\n|$)`)

// Ruler is what database clients print below the header, or as a count at the end.
var Ruler = regexp.MustCompile(`^(--[-+,;| \t]*|\(\d+ rows?( affected)?\))$`)

// A Row is one row of a Sample.
type Row struct {
	Line  int
	Text  []byte // nil for a comment
	Cells [][]byte
}

// Names returns the cells as the names of columns.
func (r Row) Names() []string {
	names := make([]string, len(r.Cells))
	for i, cell := range r.Cells {
		names[i] = string(load.ToUTF8(Trim(cell)))
	}
	return names
}

// A Sample is the first rows of a text, from which its layout is worked out.
type Sample struct {
	Rows     []Row // without empty rows and rulers
	Comments []Row // those above the first row, split like rows

	// Err is the fault that ended the sample early, if any, in the cell ErrColumn of line ErrLine.
	Err                error
	ErrLine, ErrColumn int
}

// TakeSample splits the start of a text at delimiter. It passes over the first skipLines lines.
func TakeSample(start []byte, delimiter byte, skipLines int) Sample {
	var sample Sample
	s := ScanText(start, delimiter)
	for len(sample.Rows) < sampleRows && len(s.window) > 0 {
		if err := s.Scan(); err != nil {
			sample.Err, sample.ErrLine, sample.ErrColumn = err, s.Line, len(s.Cells)+1
			break
		}
		switch {
		case s.Line <= skipLines:
		case s.Comment && len(sample.Rows) == 0:
			if text := ScanText(bytes.TrimLeft(s.Text, "# "), delimiter); text.Scan() == nil {
				sample.Comments = sample.Comments[max(0, len(sample.Comments)-sampleRows):]
				sample.Comments = append(sample.Comments, Row{Line: s.Line, Cells: text.Cells})
			}
		case FilledWidth(s.Cells) > 0 && !Ruler.Match(s.Text):
			row := Row{Line: s.Line, Text: s.Text}
			for _, cell := range s.Cells {
				row.Cells = append(row.Cells, bytes.Clone(Trim(cell)))
			}
			sample.Rows = append(sample.Rows, row)
		}
	}
	return sample
}
