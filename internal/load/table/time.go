package table

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
	_ "time/tzdata" // A container or Windows may have no zones of its own.

	"github.com/dialtree/dialtree/internal/load/delimited"
)

// Effective says when a row starts to count.
type Effective struct {
	Template string
	Layout   string // It is written like DD/MM/YYYY hh:mm:ss, and is "" for ISO 8601.
	TimeZone string // It is "" for UTC.
}

// always is the time of a row that has none. All times are in seconds since 1970.
const always = math.MinInt64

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

var fieldNames = [timeFields]string{"YYYY", "MM", "DD", "hh", "mm", "ss"}

// A timeLayout is the fields of a time in the order in which they are written.
type timeLayout []timeField

type timeField struct {
	before string // This text stands between the field and the one before.
	kind   int
}

func parseLayout(text string) (timeLayout, error) {
	var layout timeLayout
	var seen [timeFields]int
	before := ""
	for rest := strings.ReplaceAll(text, "HH", "hh"); rest != ""; {
		kind := 0
		for kind < timeFields && !strings.HasPrefix(rest, fieldNames[kind]) {
			kind++
		}
		if kind == timeFields {
			before, rest = before+rest[:1], rest[1:]
			continue
		}
		layout = append(layout, timeField{before, kind})
		seen[kind]++
		before, rest = "", rest[len(fieldNames[kind]):]
	}
	valid := seen[dayField] == 1 && (before == "" || before == "Z")
	for kind, count := range seen {
		// No field may come twice, or without the larger ones.
		valid = valid && count <= 1 && (kind == 0 || count <= seen[kind-1])
	}
	if !valid {
		return nil, fmt.Errorf("%.40q is no layout; write YYYY, MM and DD, and then any of hh, mm and ss, "+
			`as in "DD/MM/YYYY hh:mm:ss"`, text)
	}
	return layout, nil
}

// read returns the fields of text and what follows them. The time of day, or its seconds, may be left off.
func (l timeLayout) read(text []byte) (fields [timeFields]int, rest []byte, ok bool) {
	for i, field := range l {
		rest, found := bytes.CutPrefix(text, []byte(field.before))
		width, digits := len(fieldNames[field.kind]), 0
		for found && digits < min(width, len(rest)) && isDigit(rest[digits]) {
			fields[field.kind] = fields[field.kind]*10 + int(rest[digits]-'0')
			digits++
		}
		if digits == 0 {
			return fields, text, (field.kind == hourField || field.kind == secondField) && fields[yearField] != 0
		}
		// Spreadsheets drop leading zeros, which is safe only between separators.
		standsAlone := (i == 0 || field.before != "") && (i == len(l)-1 || l[i+1].before != "")
		if digits < width && (field.kind == yearField || !standsAlone) {
			return fields, text, false
		}
		text = rest[digits:]
	}
	return fields, text, true
}

var isoLayouts = func() (layouts []timeLayout) {
	for _, text := range []string{
		"YYYY-MM-DDThh:mm:ss", "YYYY-MM-DD hh:mm:ss", "YYYYMMDDThhmmss", "YYYYMMDDhhmmss", "YYYY/MM/DD hh:mm:ss",
	} {
		layout, _ := parseLayout(text) // These are well formed.
		layouts = append(layouts, layout)
	}
	return layouts
}()

// A timeReader reads the times of rows. A copy is for one goroutine.
type timeReader struct {
	cell     template // It is nil if the table has no `effective`.
	layout   string
	layouts  []timeLayout
	location *time.Location
	dayZero  time.Time // A workbook counts days from it. It is zero for text.
	text     []byte
}

func (e Effective) compile() (r timeReader, err error) {
	r = timeReader{layout: e.Layout, layouts: isoLayouts}
	if r.cell, err = parseCellTemplate(e.Template); err != nil {
		return r, err
	}
	if e.Layout != "" {
		layout, err := parseLayout(e.Layout)
		if err != nil {
			return r, err
		}
		r.layouts = []timeLayout{layout}
	}
	// Servers whose clocks are set to different zones must agree, so "Local" is refused.
	r.location, err = time.LoadLocation(e.TimeZone)
	if err != nil || e.TimeZone == "Local" {
		return r, fmt.Errorf("%.40q is no time zone; write one such as Europe/Vienna or UTC, "+
			"and quote a layout that holds a space", e.TimeZone)
	}
	return r, nil
}

var (
	dayAndMonth = regexp.MustCompile(`^\d\d?[-./]\d\d?[-./]\d\d`)
	timeEnding  = regexp.MustCompile(`^(?:[.,]\d+)? ?(?:(Z|UTC|GMT)|([-+])([01]\d)(?::?([0-5]\d))?)?$`)
)

func (r *timeReader) read(cells [][]byte) (int64, error) {
	text := unwrap(delimited.Trim(r.cell.text(&r.text, cells)))
	if !r.cell.anyFilled(cells) {
		return always, nil
	}
	at, err := r.parse(text)
	if err != nil {
		return 0, fmt.Errorf("the time %.60q %w", text, err)
	}
	return at, nil
}

func (r *timeReader) parse(text []byte) (int64, error) {
	for _, layout := range r.layouts {
		fields, rest, ok := layout.read(text)
		if !ok || len(rest) > 0 && string(rest) != "Z" && !timeEnding.Match(rest) {
			continue
		}
		wall := time.Date(fields[yearField], time.Month(fields[monthField]), fields[dayField],
			fields[hourField], fields[minuteField], fields[secondField], 0, time.UTC)
		_, month, day := wall.Date()
		if int(month) != fields[monthField] || day != fields[dayField] || max(fields[minuteField], fields[secondField]) > 59 {
			return 0, errors.New("does not exist in the calendar; correct it, or the order of day and month in `effective`")
		}
		if offset, ok := statedOffset(rest); ok {
			return wall.Unix() - offset, nil
		}
		return r.locate(wall.Unix())
	}
	const lastDay, secondsADay = 2958465, 86400 // Spreadsheets end with the year 9999.
	days, err := strconv.ParseFloat(string(text), 64)
	switch {
	case err == nil && !r.dayZero.IsZero() && 0 < days && days <= lastDay:
		return r.locate(r.dayZero.Unix() + int64(math.Round(days*secondsADay)))
	case r.layout != "":
		return 0, fmt.Errorf("is not written as %s; correct it, or the layout in `effective`", r.layout)
	case dayAndMonth.Match(text):
		return 0, errors.New("is ambiguous: the day or the month may come first; " +
			"say which with a layout in `effective`, such as \"DD/MM/YYYY hh:mm:ss\"")
	}
	return 0, errors.New("is not written like 2026-01-31T08:00:00; give `effective` a layout, " +
		`such as "DD/MM/YYYY hh:mm:ss"`)
}

// statedOffset returns the seconds east of UTC that the ending of a time gives, if it gives any.
func statedOffset(ending []byte) (seconds int64, stated bool) {
	if len(ending) == 0 || string(ending) == "Z" {
		return 0, len(ending) > 0
	}
	parts := timeEnding.FindSubmatch(ending)
	hours, _ := strconv.ParseInt(string(parts[3]), 10, 64) // A part that is left out reads as 0.
	minutes, _ := strconv.ParseInt(string(parts[4]), 10, 64)
	seconds = (hours*60 + minutes) * 60
	if string(parts[2]) == "-" {
		seconds = -seconds
	}
	return seconds, len(parts[1])+len(parts[2]) > 0
}

// locate returns the moment at which the zone's clocks show wall. time.Date would pick
// one silently where there are two or none.
func (r *timeReader) locate(wall int64) (int64, error) {
	if r.location == time.UTC {
		return wall, nil
	}
	offsetAt := func(moment int64) int64 {
		_, offset := time.Unix(moment, 0).In(r.location).Zone()
		return int64(offset)
	}
	const day = 86400
	before, after := offsetAt(wall-day), offsetAt(wall+day)
	if before == after {
		return wall - before, nil
	}
	fitsBefore, fitsAfter := offsetAt(wall-before) == before, offsetAt(wall-after) == after
	switch {
	case fitsBefore && fitsAfter:
		return 0, fmt.Errorf("is ambiguous: it comes twice in %s, as the clocks go back; add its offset, as in +01:00",
			r.location)
	case fitsBefore:
		return wall - before, nil
	case fitsAfter:
		return wall - after, nil
	}
	return 0, fmt.Errorf("does not exist in %s, as the clocks go forward; correct it, or the zone in `effective`",
		r.location)
}
