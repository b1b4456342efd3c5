package master

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/export"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/zone"
)

const (
	origin = "3.4.e164.arpa."
	suffix = "e164.arpa."
	soa    = "@ SOA ns.example.net. hostmaster.example.net. 1 2h 15m 2w 300\n"
	// head takes lines 1 to 3.
	head = "$TTL 60\n" + soa + " NS ns.example.net.\n"
	rule = `NAPTR 10 10 "u" "E2U+sip" "!^.*$!sip:a@example.net!" .`
)

// files are texts by path. The master file is "db".
type files map[string]string

// write returns the path of the master file.
func (f files) write(t testing.TB) string {
	t.Helper()
	dir := t.TempDir()
	for name, text := range f {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	return filepath.Join(dir, "db")
}

// load returns the faults and warnings with paths relative to the master file.
func (f files) load(t testing.TB) (layer *zone.Layer, faults, warnings []string) {
	t.Helper()
	path, job := f.write(t), &load.Job{}
	layer = Load(job, path, origin, suffix)
	if (layer == nil) != (job.Err() != nil) {
		t.Fatalf("layer %v beside the error %v", layer, job.Err())
	}
	relative := func(lines []string) []string {
		for i := range lines {
			lines[i] = strings.ReplaceAll(lines[i], filepath.Dir(path)+string(filepath.Separator), "")
		}
		return lines
	}
	return layer, relative(job.Faults.Lines()), relative(job.Warnings.Lines())
}

func (f files) mustLoad(t testing.TB) *zone.Layer {
	t.Helper()
	layer, faults, _ := f.load(t)
	if layer == nil {
		t.Fatal(strings.Join(faults, "\n"))
	}
	return layer
}

func records(layer *zone.Layer) []zone.Record {
	return append(slices.Collect(export.Of(zone.New(layer, nil, nil)).All), layer.SOA())
}

// dump returns a sorted line for each record.
func dump(layer *zone.Layer) (lines []string) {
	for _, r := range records(layer) {
		lines = append(lines, fmt.Sprintf("%s %d %s %q", r.Name(), r.TTL, typeText(r.Type), r.Data))
	}
	slices.Sort(lines)
	return lines
}

func sameRecords(t *testing.T, got, want *zone.Layer) {
	t.Helper()
	report := func(what string, these, those []string) {
		t.Helper()
		for _, line := range these {
			if _, found := slices.BinarySearch(those, line); !found {
				t.Errorf("%s: %s", what, line)
			}
		}
	}
	ours, theirs := dump(got), dump(want)
	report("unwanted", ours, theirs)
	report("missing", theirs, ours)
}

// match wants one line for each pattern. The line starts with the pattern's first
// part, and holds the others; "…" separates them.
func match(t *testing.T, lines []string, patterns ...string) {
	t.Helper()
	if len(lines) != len(patterns) {
		t.Fatalf("got:\n%s\nwant:\n%s", strings.Join(lines, "\n"), strings.Join(patterns, "\n"))
	}
	for i, pattern := range patterns {
		parts := strings.Split(pattern, "…")
		if !strings.HasPrefix(lines[i], parts[0]) || slices.ContainsFunc(parts, func(p string) bool {
			return !strings.Contains(lines[i], p)
		}) {
			t.Errorf("got  %s\nwant %s", lines[i], pattern)
		}
	}
}
