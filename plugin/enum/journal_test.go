package enum

import (
	"strings"
	"testing"
	"time"

	"github.com/dialtree/dialtree/internal/journal"
)

func TestParseJournal(t *testing.T) {
	for line, want := range map[string]journal.Limits{
		"":                  {Age: 720 * time.Hour, Size: 256 << 20},
		"journal off":       {},
		"journal 24h":       {Age: 24 * time.Hour, Size: 256 << 20},
		"journal 90m 1MB":   {Age: 90 * time.Minute, Size: 1 << 20},
		"journal 1h 1.5GiB": {Age: time.Hour, Size: 3 << 29},
	} {
		b, err := parseText("enum db {\nstate var\n" + line + "\n}")
		if err != nil || b.settings[0].Journal != want {
			t.Errorf("%q gives %+v, %v", line, b, err)
		}
	}
	for lines, want := range map[string]string{
		"journal 24h":                    "add: state DIR",
		"state var\njournal 30d":         "720h for 30 days",
		"state var\njournal 0":           "or off",
		"state var\njournal 24h 256":     "such as 256MB",
		"state var\njournal 24h 9999GB":  "to 64GB",
		"state var\njournal off 256MB":   "wrong arguments",
		"state var\njournal 24h 1MB 1MB": "wrong arguments",
	} {
		if _, err := parseText("enum db {\n" + lines + "\n}"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", lines, err, want)
		}
	}
}
