package load

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestProgressCoversAllExpectedFiles(t *testing.T) {
	var paths []string
	for _, name := range []string{"a", "b", "c", "d"} {
		paths = append(paths, filepath.Join(t.TempDir(), name))
		if err := os.WriteFile(paths[len(paths)-1], make([]byte, 1e6), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	var lines []string
	job := Job{Progress: func(line string) { lines = append(lines, line) }}
	job.Expect("ported*", paths)
	job.expected.reported = time.Now().Add(-time.Hour)
	file, err := job.OpenRaw(paths[0])
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if _, err := io.ReadFull(file, make([]byte, 1e6)); err != nil {
		t.Fatal(err)
	}
	if len(lines) != 1 || !strings.HasPrefix(lines[0], "ported*: read 25% of 4 MB") {
		t.Errorf("the log has %q", lines)
	}
	if line := job.expected.line(time.Minute); !strings.HasSuffix(line, "about 3m0s left") {
		t.Errorf("after a minute it says %q", line)
	}
}

func TestProgressInRows(t *testing.T) {
	for estimate, want := range map[int64]string{1000: "read 20% of some 1000 rows, about 4s left", 0: "read 200 rows;"} {
		p := NewRowProgress("table ported", estimate)
		p.Advance(200, nil)
		if line := p.line(time.Second); !strings.Contains(line, want) {
			t.Errorf("got %q; want %q", line, want)
		}
	}
}
