package load

import (
	"bytes"
	"compress/gzip"
	"context"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/testenv"
)

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func zipped(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return out.String()
}

func decode(raw string) (string, error) {
	reader, err := Decode(strings.NewReader(raw))
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(reader)
	return string(text), err
}

func TestDecode(t *testing.T) {
	const text = "number;Größe\n+431;x\n"
	wide := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		encoded, _ := unicode.UTF16(order, mark).NewEncoder().String(text)
		return encoded
	}
	for name, raw := range map[string]string{
		"plain": text, "mark": "\ufeff" + text, "gzip": zipped("\ufeff" + text),
		"UTF-16LE": wide(unicode.LittleEndian, unicode.UseBOM), "UTF-16BE": wide(unicode.BigEndian, unicode.UseBOM),
		"UTF-16 without a mark": wide(unicode.LittleEndian, unicode.IgnoreBOM),
		"gzip of UTF-16":        zipped(wide(unicode.BigEndian, unicode.IgnoreBOM)),
	} {
		if got, err := decode(raw); got != text || err != nil {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
	whole := zipped(text)
	for length := 2; length < len(whole); length++ {
		if got, err := decode(whole[:length]); err == nil {
			t.Errorf("gzip cut after %d octets reads as %q", length, got)
		}
	}
	if got := string(ToUTF8([]byte("Gr\xf6\xdfe \x80"))); got != "Größe €" {
		t.Errorf("Windows-1252: got %q", got)
	}
}

func TestFaultsAreCappedAndHarmless(t *testing.T) {
	var job Job
	for line := range DefaultListed + 5 {
		job.Faultf("a.zone", line+1, "bad %s", "\x1b[2J\n\xffö")
	}
	lines := strings.Split(job.Err().Error(), "\n")
	if len(lines) != DefaultListed+1 || lines[0] != `a.zone:1: bad \x1b[2J\n\xffö` ||
		!strings.HasPrefix(lines[DefaultListed], "and 5 more") {
		t.Errorf("got %q", lines)
	}
}

// textSource reads a file whole, and takes the text "bad" for a fault.
func textSource(path string, reads *int) *Source[string] {
	ignore := func(string) {}
	return &Source[string]{Log: logs.Logger{Info: ignore, Warning: ignore, Error: ignore}, Read: func(job *Job) string {
		*reads++
		file, err := job.Open(path)
		if err != nil {
			job.Faultf(path, 0, "%v", err)
			return ""
		}
		defer file.Close()
		text, _ := io.ReadAll(file)
		if string(text) == "bad" {
			job.Faultf(path, 1, "bad")
		}
		return string(text)
	}}
}

func TestSourceFollowsEdits(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	path, reads, ctx := filepath.Join(t.TempDir(), "data"), 0, context.Background()
	source := textSource(path, &reads)
	if err := source.Load(ctx); err == nil || !strings.Contains(err.Error(), "does not exist") {
		t.Fatalf("a missing file: %v", err)
	}
	write(t, path, "one")
	for range 2 {
		if err := source.Load(ctx); err != nil || source.Value != "one" || reads != 2 {
			t.Fatalf("got %q after %d reads, %v", source.Value, reads, err)
		}
	}
	write(t, path+".new", "bad")
	_ = os.Rename(path+".new", path)
	if changed, err := source.Reload(ctx); changed || err == nil || source.Value != "one" || !source.Faulty() {
		t.Fatalf("a faulty edit: %q, %v", source.Value, err)
	}
	if _, err := source.Reload(ctx); err != nil || reads != 3 {
		t.Fatalf("the same fault was read again: %v", err)
	}
	write(t, path, "second")
	if changed, err := source.Reload(ctx); !changed || err != nil || source.Value != "second" || source.Faulty() {
		t.Fatalf("the fix: %q, %v", source.Value, err)
	}
}

func TestSourceWaitsForTheWriter(t *testing.T) {
	testenv.Long(t)
	if runtime.GOOS != "linux" {
		t.Skip("only Linux tells of writers")
	}
	t.Parallel()
	path, reads, ctx := filepath.Join(t.TempDir(), "data"), 0, context.Background()
	write(t, path, "old")
	source := textSource(path, &reads)
	if err := source.Load(ctx); err != nil {
		t.Fatal(err)
	}
	writer, err := os.Create(path)
	if err != nil {
		t.Fatal(err)
	}
	_, _ = writer.WriteString("half")
	if changed, _ := source.Reload(ctx); changed {
		t.Fatalf("took %q from a writer that pauses", source.Value)
	}
	var warning string
	source.Log.Warning = func(line string) { warning = line }
	source.busySince = source.busySince.Add(-writerTimeout)
	_, _ = source.Reload(ctx)
	if !strings.Contains(warning, "data: another program is still writing") {
		t.Errorf("a writer that stays gave the warning %q", warning)
	}
	_, _ = writer.WriteString(" and half")
	_ = writer.Close()
	_, _ = source.Reload(ctx)
	if source.Value != "half and half" {
		t.Fatalf("got %q", source.Value)
	}
}

func TestFileSizeLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "sparse")
	write(t, path, "text")
	for size, fits := range map[int64]bool{MaxFileSize: true, MaxFileSize + 1: false} {
		if err := os.Truncate(path, size); err != nil {
			t.Skipf("the file system has no room for a sparse file: %v", err)
		}
		text, err := new(Job).Open(path)
		if err == nil {
			text.Close()
		}
		if (err == nil) != fits {
			t.Errorf("%d octets: %v", size, err)
		}
	}
}
