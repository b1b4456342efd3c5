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
)

// Effective says when a row starts to count.
type Effective struct {
	Template string
	Layout   string // written like DD/MM/YYYY hh:mm:ss; "" for ISO 8601
	TimeZone string // "" for UTC
}

// always is the time of a row without a time. All times are in seconds since 1970.
const always = math.MinInt64

// unixLayouts are the layouts that count from 1970, with their units in a second.
var unixLayouts = map[string]int64{"unix": 1, "unix-ms": 1000}

// unixUnitsOf returns 0 for any other layout.
func unixUnitsOf(layout string) int64 { return unixLayouts[strings.ToLower(layout)] }

// isLayout tells a layout from a time zone. No zone has two Ys in a row in its name.
func isLayout(word string) bool {
	return strings.Contains(strings.ToUpper(word), "YY") || unixUnitsOf(word) != 0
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
	cell     template // nil if the table has no `effective`
	layout   string
	layouts  []timeLayout
	perUnix  int64 // as in unixLayouts; 0 if layouts apply
	location *time.Location
	dayZero  time.Time // the day from which a workbook counts; zero for text
	text     []byte

	warn   func(message string) // may be nil
	warned [clockChanges]bool
}

func (e Effective) compile() (r timeReader, err error) {
	r = timeReader{layout: e.Layout, layouts: isoLayouts, perUnix: unixUnitsOf(e.Layout)}
	if r.cell, err = parseCellTemplate(e.Template); err != nil {
		return r, err
	}
	if e.Layout != "" && r.perUnix == 0 {
		layout, err := parseLayout(e.Layout)
		if err != nil {
			return r, err
		}
		r.layouts = []timeLayout{layout}
	}
	r.location, err = loadTimeZone(e.TimeZone)
	return r, err
}

func loadTimeZone(name string) (*time.Location, error) {
	// Servers whose clocks are set to different zones must agree, so "Local" is refused.
	location, err := time.LoadLocation(name)
	if err != nil || name == "Local" {
		return nil, fmt.Errorf("%.40q is no time zone; write one such as Europe/Vienna or UTC, "+
			"and quote a layout that holds a space", name)
	}
	return location, nil
}

var (
	dayAndMonth = regexp.MustCompile(`^\d\d?[-./]\d\d?[-./]\d\d`)
	timeEnding  = regexp.MustCompile(`^(?:[.,]\d+)? ?(?:(Z|UTC|GMT)|([-+])([01]\d)(?::?([0-5]\d))?)?$`)
)

func (r *timeReader) read(cells [][]byte) (int64, error) {
	text := unwrap(clean(r.cell.text(&r.text, cells)))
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
	if r.perUnix != 0 {
		return r.parseUnix(text)
	}
	for _, layout := range r.layouts {
		wall, rest, ok := layout.read(text)
		if !ok || len(rest) > 0 && string(rest) != "Z" && !timeEnding.Match(rest) {
			continue
		}
		shown, err := wall.asUTC()
		if err != nil {
			return 0, fmt.Errorf("%w; correct it, or the order of day and month in `effective`", err)
		}
		if offset, ok := statedOffset(rest); ok {
			return shown - offset, nil
		}
		return r.locate(shown, wall.dateOnly), nil
	}
	const lastDay, secondsADay = 2958465, 86400 // Spreadsheets end with the year 9999.
	days, err := strconv.ParseFloat(string(text), 64)
	switch {
	case err == nil && !r.dayZero.IsZero() && 0 < days && days <= lastDay:
		return r.locate(r.dayZero.Unix()+int64(math.Round(days*secondsADay)), days == math.Trunc(days)), nil
	case r.layout != "":
		return 0, fmt.Errorf("is not written as %s; correct it, or the layout in `effective`", r.layout)
	case dayAndMonth.Match(text):
		return 0, errors.New("is ambiguous: the day or the month may come first; " +
			"say which with a layout in `effective`, such as \"DD/MM/YYYY hh:mm:ss\"")
	}
	return 0, errors.New("is not written like 2026-01-31T08:00:00; give `effective` a layout, " +
		`such as "DD/MM/YYYY hh:mm:ss", "DD MMM YYYY" or unix`)
}

func (r *timeReader) parseUnix(text []byte) (int64, error) {
	const year3000 = 32503680000 // Milliseconds that are read as seconds lie far beyond it.
	// Seconds that are read as milliseconds, or a date such as 20260302, would fall before 1973 and so count at once.
	// A smaller count, such as 0, stands for "always".
	const smallestMistake, year1973 = 10_000_000, 94694400
	whole, fraction, hasFraction := bytes.Cut(text, []byte("."))
	count, err := strconv.ParseInt(string(whole), 10, 64)
	switch {
	case err != nil || hasFraction && !allDigits(fraction):
		return 0, fmt.Errorf("is not written as %s, in plain digits; correct it, or the layout in `effective`", r.layout)
	case count/r.perUnix > year3000:
		return 0, errors.New("lies beyond the year 3000; if it counts milliseconds, give `effective` the layout unix-ms")
	case count >= smallestMistake && count/r.perUnix < year1973:
		return 0, fmt.Errorf("lies before 1973 if it is read as %s; correct the layout in `effective`: "+
			"unix for seconds, or one such as YYYYMMDD", r.layout)
	}
	return count / r.perUnix, nil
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

// locate is the function of that name, with one warning for each kind of clock change.
// A date alone means its day's first instant, which is never in doubt.
func (r *timeReader) locate(shown int64, dateOnly bool) int64 {
	at, change := locate(shown, r.location)
	if change == noClockChange || dateOnly || r.warn == nil || r.warned[change] {
		return at
	}
	r.warned[change] = true
	cause := "comes twice in %s, as the clocks go back"
	if change == skippedTime {
		cause = "does not exist in %s, as the clocks go forward"
	}
	r.warn(fmt.Sprintf("the time %s "+cause+", and is read as %s, as are further times like it; "+
		"check the zone in `effective`, or add the offset, as in +01:00",
		time.Unix(shown, 0).UTC().Format(time.DateTime), r.location, time.Unix(at, 0).In(r.location).Format(time.RFC3339)))
	return at
}

// A clockChange says what daylight saving does to a time of day.
type clockChange int

const (
	noClockChange clockChange = iota
	doubledTime
	skippedTime
	clockChanges
)

// locate converts a wall-clock time in location, which is given as if it were in UTC, to a real
// moment. If daylight saving repeats that time, it takes the earlier. If that time is skipped, it
// takes the next that exists. time.Date promises neither.
func locate(shown int64, location *time.Location) (int64, clockChange) {
	if location == time.UTC {
		return shown, noClockChange
	}
	offsetAt := func(moment int64) int64 {
		_, offset := time.Unix(moment, 0).In(location).Zone()
		return int64(offset)
	}
	const day = 86400
	before, after := offsetAt(shown-day), offsetAt(shown+day)
	if before == after {
		return shown - before, noClockChange
	}
	fitsBefore, fitsAfter := offsetAt(shown-before) == before, offsetAt(shown-after) == after
	switch {
	case fitsBefore && fitsAfter:
		return shown - before, doubledTime
	case fitsBefore:
		return shown - before, noClockChange
	case fitsAfter:
		return shown - after, noClockChange
	}
	changed, _ := time.Unix(shown-before, 0).In(location).ZoneBounds()
	return changed.Unix(), skippedTime
}
