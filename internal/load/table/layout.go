package table

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"

	"github.com/dialtree/dialtree/internal/load/delimited"
)

// possibleDelimiters are those that `delimiter` takes.
const possibleDelimiters = delimited.Usual + "#:^~!$%&*/=?@\\_ "

// layout is one reading of how a file begins.
type layout struct {
	delimiter byte
	header    []string // nil if there is none
	firstLine int      // rows before it are titles and the header
	width     int      // of a full row
	plan      plan     // bound to header
	advice    string   // added to the faults of rows, if another delimiter fits better

	fit  int   // how many rows of the sample make sense this way
	line int   // of err
	err  error // why the file cannot be read this way

	onlyHeader     bool // Despite err, this may be a table without rows.
	headerHoldsKey bool // What was taken for the header looks like a row.
}

// namedWidth is the width without the nameless columns that a delimiter at the header's end makes.
func (l *layout) namedWidth() int {
	width := l.width
	for width > 0 && width <= len(l.header) && l.header[width-1] == "" {
		width--
	}
	return width
}

// detectLayout tries each delimiter on start, the beginning of a file.
func detectLayout(p plan, start []byte) layout {
	delimiter, skipLines := p.delimiter, 0
	if match := delimited.SeparatorLine.FindSubmatch(start); match != nil {
		delimiter, skipLines = cmp.Or(delimiter, string(match[1])), 1
	}
	if delimiter != "" {
		return tryDelimiter(p, start, delimiter[0], skipLines)
	}
	best := tryUsualDelimiters(p, start)
	if best.err == nil && best.fit > 0 {
		return best
	}
	// Among the rare delimiters, only # is detected without a setting. The others also stand inside
	// numbers, times and URIs.
	for _, rare := range []byte(possibleDelimiters[len(delimited.Usual):]) {
		if bytes.IndexByte(start, rare) < 0 {
			continue
		}
		other := tryDelimiter(p, start, rare, 0)
		switch {
		case other.err != nil || other.width < 2 || other.fit == 0 && (best.err == nil || rare != '#'):
		case rare == '#':
			return other
		case best.err == nil:
			best.advice = fmt.Sprintf("; if %q stands between the cells, add: delimiter \"%[1]c\"", rare)
			return best
		default:
			best.err = fmt.Errorf("%w; if %q stands between the cells, add: delimiter \"%[2]c\"", best.err, rare)
			return best
		}
	}
	return best
}

func tryUsualDelimiters(p plan, start []byte) layout {
	var tried []layout
	for _, delimiter := range []byte(delimited.Usual) {
		tried = append(tried, tryDelimiter(p, start, delimiter, 0))
	}
	slices.SortStableFunc(tried, func(a, b layout) int { return slices.Compare(b.rank(), a.rank()) })
	best, next := tried[0], tried[1]
	if next.err == nil && next.width > 1 && next.fit > 0 && next.fit == best.fit {
		best.line, best.err = best.firstLine, fmt.Errorf(
			"both %q and %q could be the delimiter; say which, as in: delimiter %[1]q", string(best.delimiter),
			string(next.delimiter))
	}
	return best
}

// rank orders the readings of one file; higher is likelier.
func (l layout) rank() []int {
	usable := 0
	if l.err == nil {
		usable = 1
	}
	return []int{l.fit, min(l.width, 2), usable, l.width}
}

func tryDelimiter(p plan, start []byte, delimiter byte, skipLines int) layout {
	sample := delimited.TakeSample(start, delimiter, skipLines)
	l := findLayout(p, sample, delimiter)
	if p.namesNational() && (l.err != nil || l.headerHoldsKey) {
		l = findLayout(p.withNationalNumber(), sample, delimiter)
	}
	return l
}

func findLayout(p plan, sample delimited.Sample, delimiter byte) layout {
	rows := sample.Rows
	positional, isPositional := p.withoutHeader()
	var l layout
	switch {
	case len(rows) == 0 && sample.Err != nil:
		l = layout{width: sample.ErrColumn, line: sample.ErrLine, err: sample.Err}
	case len(rows) == 0:
		l.err = errNoRows
	case isPositional:
		l = findFirstRow(positional, rows)
	default:
		l = findHeader(p, rows, sample.Comments)
		// A dump needs no header if the only names are those of columns that it may lack.
		if bound, err := p.bind(nil); err == nil && l.headerHoldsKey {
			l = findFirstRow(bound, rows)
		}
	}
	l.onlyHeader = l.onlyHeader || l.err != nil && len(rows) == 1 && isHeaderRecord(rows[0])
	l.delimiter = delimiter
	if l.err == nil {
		l.measure(rows)
	}
	return l
}

var errNoRows = errors.New("the table has no rows; add one, or take the table out of the Corefile")

// holdsKey reports whether a cell that a key is read from looks like a number.
func holdsKey(row delimited.Row, bound plan) bool {
	return slices.ContainsFunc(bound.keyColumns(), func(column int) bool {
		return column < len(row.Cells) && looksLikeNumber(row.Cells[column])
	})
}

// findFirstRow serves templates that read by position only: the table starts
// at the first row whose key looks like a number.
func findFirstRow(p plan, rows []delimited.Row) layout {
	// HDR,number,rn names the columns, but HDR,20260303,0001 does not, and is no row either.
	if isHeaderRecord(rows[0]) && slices.ContainsFunc(rows[0].Cells, looksLikeNumber) && !hasKeyLikeNext(p, rows) {
		if len(rows) == 1 {
			return layout{err: errNoRows}
		}
		if !isHeaderRecord(rows[1]) {
			rows = rows[1:]
		}
	}
	first := slices.IndexFunc(rows, func(row delimited.Row) bool { return holdsKey(row, p) })
	if len(p.keyColumns()) == 0 {
		first = 0 // The key comes from a `where` or a `join`, which will leave a header out.
	}
	if first < 0 {
		row := rows[len(rows)-1]
		onlyHeader := len(rows) == 1 && len(row.Cells) >= p.width()
		return layout{line: row.Line, width: len(row.Cells), onlyHeader: onlyHeader, err: fmt.Errorf(
			"no row up to here has a phone number in column %s: in this one %s; "+
				"correct the key template, or name the `delimiter`",
			part{column: p.keyColumns()[0]}, listColumns(row.Names()))}
	}
	for first > 0 && lostItsKey(p, rows[first-1], rows[first:]) {
		first--
	}
	l := layout{firstLine: rows[first].Line, plan: p}
	counts, widest := map[int]int{}, 0
	for _, row := range rows[first:] {
		width := len(row.Cells)
		counts[width]++
		if counts[width] > counts[l.width] {
			l.width = width
		}
		widest = max(widest, width)
	}
	if first > 0 && delimited.FilledWidth(rows[first-1].Cells) >= l.width {
		l.header = rows[first-1].Names()
		l.width = delimited.FilledWidth(rows[first-1].Cells)
	}
	// An optional last column may be left off most rows.
	if needed := p.width(); needed <= widest {
		l.width = max(l.width, needed)
	}
	return l
}

// notAName is what stands in a key's cell when a program had no number to put there.
var notAName = regexp.MustCompile(`(?i)^(|-|\?|n/?a|nan|null|none|-?inf(inity)?|\\N|#.+|.*\d{5}.*)$`)

// lostItsKey tells a damaged first row, which must be reported, from a header.
func lostItsKey(p plan, row delimited.Row, below []delimited.Row) bool {
	if len(row.Cells) != len(below[0].Cells) || delimited.FilledWidth(row.Cells) < min(2, len(row.Cells)) {
		return false
	}
	keyColumns := p.keyColumns()
	for column, cell := range row.Cells {
		recurs := func(other delimited.Row) bool {
			return column < len(other.Cells) && bytes.Equal(other.Cells[column], cell) && holdsKey(other, p)
		}
		if slices.Contains(keyColumns, column) && notAName.Match(cell) ||
			len(cell) > 0 && slices.ContainsFunc(below, recurs) {
			return true
		}
	}
	return false
}

// thousands is a number that a comma as the delimiter would cut into shorter ones.
var thousands = regexp.MustCompile(`^\+?\d{1,3}(,\d{3})+$`)

// measure counts the rows that fit l, and checks that l has the columns it needs.
func (l *layout) measure(rows []delimited.Row) {
	if l.plan.isDump {
		l.plan.dropFilters(func(column part) bool { return column.name == "" && column.column >= l.width })
	}
	needed := l.plan.width()
	keys := newKeyProbe(l.plan)
	var first delimited.Row
	for _, row := range rows {
		if row.Line < l.firstLine {
			continue
		}
		if first.Cells == nil {
			first = row
		}
		if keys.finds(row.Cells) && !bytes.ContainsRune(row.Cells[0], '\t') ||
			l.delimiter != ',' && len(row.Cells) > 1 && slices.ContainsFunc(row.Cells, thousands.Match) {
			l.fit++
		}
	}
	if needed > l.width {
		names := l.header
		if names == nil {
			names = first.Names()
		}
		l.line, l.err = first.Line, errNoColumn(needed-1, names)
	}
}

// A keyProbe tries whether cells make a row of the table.
type keyProbe struct {
	selector *selector
	keys     keyReader
	width    int
}

func newKeyProbe(bound plan) *keyProbe {
	return &keyProbe{newSelector(bound), newKeyReader(bound), bound.addedAt}
}

// isFiltered reports whether a `where` leaves the row out.
func (p *keyProbe) isFiltered(cells [][]byte) bool {
	_, outcome := p.selector.pick(padCells(cells, p.width))
	return outcome == Filtered
}

func (p *keyProbe) finds(cells [][]byte) bool {
	cells, outcome := p.selector.pick(padCells(cells, p.width))
	if outcome == Filtered {
		return false
	}
	_, err := p.keys.read(cells)
	return err == nil
}

// padCells adds the empty cells that some programs leave off a row's end.
func padCells(cells [][]byte, width int) [][]byte {
	for len(cells) < width {
		cells = append(cells, nil)
	}
	return cells
}
