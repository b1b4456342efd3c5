package table

import (
	"strconv"
	"time"
)

// A nameTime finds the time in a file's name.
type nameTime struct {
	layout   timeLayout
	perUnix  int64 // as in unixLayouts; 0 if layout applies
	location *time.Location
}

// parseNameTime takes a layout and a time zone as `effective` does. An empty zone is UTC.
func parseNameTime(layout, zone string) (n nameTime, err error) {
	if n.perUnix = unixUnitsOf(layout); n.perUnix == 0 {
		if n.layout, err = parseLayout(layout); err != nil {
			return nameTime{}, err
		}
	}
	n.location, err = loadTimeZone(zone)
	return n, err
}

// Digits that give a year outside these are some other number, such as a prefix or a serial.
const firstNameYear, lastNameYear = 1990, 2199

// find returns the first time in name, in seconds since 1970. A time never starts inside a run of digits.
func (n nameTime) find(name string) (at int64, ok bool) {
	for start := range len(name) {
		if start > 0 && isDigit(name[start-1]) && isDigit(name[start]) {
			continue
		}
		at, ok := n.read(name[start:])
		if year := time.Unix(at, 0).UTC().Year(); ok && firstNameYear <= year && year <= lastNameYear {
			return at, true
		}
	}
	return 0, false
}

// read returns the time that text starts with.
func (n nameTime) read(text string) (at int64, ok bool) {
	if n.perUnix != 0 {
		end := 0
		for end < len(text) && isDigit(text[end]) {
			end++
		}
		count, err := strconv.ParseInt(text[:end], 10, 64)
		return count / n.perUnix, err == nil
	}
	wall, _, ok := n.layout.read([]byte(text))
	if !ok {
		return 0, false
	}
	shown, err := wall.asUTC()
	at, _ = locate(shown, n.location)
	return at, err == nil
}
