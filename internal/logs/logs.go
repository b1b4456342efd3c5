// Package logs is how the layers below the plugins speak to the operator.
//
// A [Logger] is handed down by the plugin that owns the log. [Printable] makes users'
// text safe for a log line or a terminal. A [Throttle] keeps whoever can cause a line
// from flooding the log with it. All may be used from any goroutine.
package logs

import (
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"
)

// Logger takes whole lines, without their ends.
type Logger struct {
	Info, Warning, Error func(line string)
}

// Throttle counts the lines of one kind. The zero value is ready.
type Throttle struct {
	mu    sync.Mutex
	since time.Time
	count int
}

// Admit reports whether one more line may be written, given how many each period allows.
func (t *Throttle) Admit(lines int, period time.Duration) bool { return t.Count(period) <= lines }

// Count counts one more line, and returns how many the current period has had.
// A period starts with the first line after the last one has ended.
func (t *Throttle) Count(period time.Duration) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	if now := time.Now(); t.count == 0 || now.Sub(t.since) >= period {
		t.since, t.count = now, 0
	}
	t.count++
	return t.count
}

// Reset ends the current period.
func (t *Throttle) Reset() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.count = 0
}

// Printable escapes whatever in text could steer a terminal or forge a log line.
func Printable(text string) string {
	var out strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if unicode.IsGraphic(r) && (r != utf8.RuneError || size > 1) {
			out.WriteString(text[:size])
		} else {
			out.WriteString(strings.Trim(strconv.QuoteToASCII(text[:size]), `"`))
		}
		text = text[size:]
	}
	return out.String()
}
