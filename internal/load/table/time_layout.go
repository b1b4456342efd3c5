package table

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
)

// This file reads times that are written in a layout such as DD/MM/YYYY hh:mm.

// The fields of a time, in the order of time.Date's arguments.
const (
	yearField = iota
	monthField
	dayField
	hourField
	minuteField
	secondField
	timeFields
)

// A timeField is one part of a layout, such as its month.
type timeField struct {
	symbol string // as the layout writes it
	kind   int
	before string // the text between this field and the one before
}

// knownFields has the longer symbols first, so that YYYY is not taken for YY.
var knownFields = []timeField{
	{symbol: "YYYY", kind: yearField}, {symbol: "YY", kind: yearField},
	{symbol: "MMMM", kind: monthField}, {symbol: "MMM", kind: monthField}, {symbol: "MM", kind: monthField},
	{symbol: "DD", kind: dayField},
	{symbol: "hh", kind: hourField}, {symbol: "mm", kind: minuteField}, {symbol: "ss", kind: secondField},
}

// A timeLayout is the fields of a time in the order in which they are written.
type timeLayout struct {
	fields     []timeField
	twelveHour bool // AM or PM follows the time of day.
}

var (
	loneSymbol     = regexp.MustCompile(`\b[DMHh]\b`)
	meridiemSymbol = regexp.MustCompile(`(?i) ?(AM/PM|AM|PM)$`)
	meridiem       = regexp.MustCompile(`(?i)^(?:[.,]\d+)? ?([AP])\.? ?M\.?`)
)

func parseLayout(text string) (timeLayout, error) {
	rest := meridiemSymbol.ReplaceAllString(text, "")
	layout := timeLayout{twelveHour: rest != text}
	// D stands for DD, unless the layout has a DD too. The same goes for M and h.
	rest = loneSymbol.ReplaceAllStringFunc(rest, func(letter string) string {
		if strings.Contains(strings.ReplaceAll(text, "H", "h"), strings.ReplaceAll(letter+letter, "H", "h")) {
			return letter
		}
		return letter + letter
	})
	rest = strings.ReplaceAll(rest, "HH", "hh")

	var seen [timeFields]int
	before := ""
	for rest != "" {
		at := slices.IndexFunc(knownFields, func(f timeField) bool { return strings.HasPrefix(rest, f.symbol) })
		if at < 0 {
			before, rest = before+rest[:1], rest[1:]
			continue
		}
		field := knownFields[at]
		field.before = before
		layout.fields = append(layout.fields, field)
		seen[field.kind]++
		before, rest = "", rest[len(field.symbol):]
	}
	valid := seen[dayField] == 1 && (before == "" || before == "Z") && (!layout.twelveHour || seen[hourField] == 1)
	for kind, count := range seen {
		// No field may come twice, or without the larger ones.
		valid = valid && count <= 1 && (kind == 0 || count <= seen[kind-1])
	}
	if !valid {
		return timeLayout{}, fmt.Errorf("%.40q is no layout; write YYYY or YY, MM or MMM, and DD, "+
			`and then any of hh, mm, ss and PM, as in "DD/MM/YYYY hh:mm:ss"`, text)
	}
	return layout, nil
}

// A wallTime is what a clock shows, in a time zone that is not yet known.
type wallTime struct {
	fields   [timeFields]int
	dateOnly bool
}

// read returns the time that text starts with, and what follows it. The time of day, or its seconds, may be left off.
func (l timeLayout) read(text []byte) (wall wallTime, rest []byte, ok bool) {
	wall.dateOnly = true
	for i, field := range l.fields {
		rest, found := bytes.CutPrefix(text, []byte(field.before))
		value, size := field.read(rest)
		if !found || size == 0 {
			if field.kind != hourField && field.kind != secondField || wall.fields[yearField] == 0 {
				return wall, text, false
			}
			break
		}
		if size < len(field.symbol) && !field.isMonthName() && !l.mayBeShort(i) {
			return wall, text, false
		}
		wall.fields[field.kind] = value
		wall.dateOnly = wall.dateOnly && field.kind != hourField
		text = rest[size:]
	}
	if l.twelveHour && !wall.dateOnly {
		return readMeridiem(wall, text)
	}
	return wall, text, true
}

// mayBeShort reports whether field i may lack its leading zero. Spreadsheets
// drop that, which is safe only between separators.
func (l timeLayout) mayBeShort(i int) bool {
	field := l.fields[i]
	separatedBefore := i == 0 || field.before != "" || l.fields[i-1].isMonthName()
	separatedAfter := i == len(l.fields)-1 || l.fields[i+1].before != "" || l.fields[i+1].isMonthName()
	return field.kind != yearField && separatedBefore && separatedAfter
}

func (f timeField) isMonthName() bool { return f.kind == monthField && len(f.symbol) > len("MM") }

// read returns the value that text starts with, and how many octets that takes.
func (f timeField) read(text []byte) (value, size int) {
	if f.isMonthName() {
		return readMonthName(text)
	}
	for size < min(len(f.symbol), len(text)) && isDigit(text[size]) {
		value = value*10 + int(text[size]-'0')
		size++
	}
	if f.symbol == "YY" {
		const firstYear = 1969 // as in POSIX's strptime
		value += 1900
		if value < firstYear {
			value += 100
		}
	}
	return value, size
}

// readMonthName takes an English name, whole or cut to three letters or more, in any letter case.
func readMonthName(text []byte) (month, size int) {
	for month := time.January; month <= time.December; month++ {
		name := month.String()
		for size := min(len(name), len(text)); size >= len("Jan"); size-- {
			if strings.EqualFold(string(text[:size]), name[:size]) {
				return int(month), size
			}
		}
	}
	return 0, 0
}

// readMeridiem applies the AM or PM that text starts with.
func readMeridiem(wall wallTime, text []byte) (_ wallTime, rest []byte, ok bool) {
	match := meridiem.FindSubmatch(text)
	if match == nil || wall.fields[hourField] > 12 {
		return wall, text, false
	}
	wall.fields[hourField] %= 12
	if bytes.EqualFold(match[1], []byte("P")) {
		wall.fields[hourField] += 12
	}
	return wall, text[len(match[0]):], true
}

// asUTC returns the moment at which a clock in UTC shows w, in seconds since 1970.
func (w wallTime) asUTC() (int64, error) {
	f := w.fields
	at := time.Date(f[yearField], time.Month(f[monthField]), f[dayField],
		f[hourField], f[minuteField], f[secondField], 0, time.UTC)
	_, month, day := at.Date()
	if int(month) != f[monthField] || day != f[dayField] || max(f[minuteField], f[secondField]) > 59 {
		return 0, errors.New("does not exist in the calendar")
	}
	return at.Unix(), nil
}
