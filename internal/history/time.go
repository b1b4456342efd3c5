package history

import (
	"fmt"
	"strings"
	"time"
)

// ParseTime reads a time in the form of RFC 3339, in which a space may stand for the T. Without
// an offset it is in the given zone, and may lack its seconds. A duration such as 90m is so long ago.
func ParseTime(text string, now time.Time, local *time.Location) (time.Time, error) {
	if ago, err := time.ParseDuration(strings.TrimPrefix(text, "-")); err == nil && ago > 0 {
		return now.Add(-ago), nil
	}
	stamp := strings.ToUpper(text)
	if date := len(time.DateOnly); len(stamp) > date && stamp[date] == ' ' {
		stamp = stamp[:date] + "T" + stamp[date+1:]
	}
	// In a query string, the plus of an offset stands for a space.
	stamp = strings.NewReplacer(" +", "+", " -", "-", " ", "+").Replace(stamp)
	for _, clock := range []string{"15:04:05", "15:04"} {
		for _, offset := range []string{"Z07:00", "Z0700", ""} {
			if at, err := time.ParseInLocation("2006-01-02T"+clock+offset, stamp, local); err == nil {
				return at, nil
			}
		}
	}
	return time.Time{}, fmt.Errorf("%.60q is not a time; write one such as 2026-03-01T14:05:00Z, or 90m for so long ago",
		text)
}
