package image

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/store"
)

// lines is a log whose lines can be waited for.
type lines chan string

func (l lines) logger() logs.Logger {
	add := func(line string) { l <- line }
	return logs.Logger{Info: add, Warning: add}
}

func (l lines) expect(t *testing.T, text string) {
	t.Helper()
	select {
	case line := <-l:
		if !strings.Contains(line, text) {
			t.Fatalf("the log says %q; want %q", line, text)
		}
	case <-time.After(time.Minute):
		t.Fatalf("the log does not say %q", text)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func text(s string) Content { return func(w *store.ImageWriter) { w.Text(s) } }

func readText(f *File) (s string, ok bool) {
	ok = f.Read(func(r *store.ImageReader) error {
		s = r.Text()
		return nil
	})
	return s, ok
}

func written(t *testing.T) (Folder, *File, lines) {
	log := make(lines, 100)
	folder := Folder{filepath.Join(t.TempDir(), "images"), log.logger()}
	f := folder.File("table", "ported.csv")
	f.Write(text("routes"))
	log.expect(t, "wrote the image")
	return folder, f, log
}

func TestEveryDamageIsFound(t *testing.T) {
	_, f, log := written(t)
	whole, err := os.ReadFile(f.path)
	must(t, err)
	expectDropped := func(content []byte, why string) {
		t.Helper()
		must(t, os.WriteFile(f.path, content, 0o600))
		_, ok := readText(f)
		log.expect(t, why)
		if _, err := os.Stat(f.path); ok || err == nil {
			t.Fatalf("%q is used (%v) or kept", content, ok)
		}
	}
	for at := range whole {
		expectDropped(whole[:at], "it is damaged")
		changed, why := bytes.Clone(whole), "it is damaged"
		changed[at] ^= 1
		if at >= len(magic) && at < headerSize {
			why = "another build"
		}
		expectDropped(changed, why)
	}
	expectDropped(append(bytes.Clone(whole), 0), "it is damaged")

	must(t, os.WriteFile(f.path, whole, 0o600))
	if s, ok := readText(f); s != "routes" || !ok {
		t.Errorf("the whole image reads as %q, %v", s, ok)
	}
}

func TestOnlyAnOutdatedImageIsDropped(t *testing.T) {
	_, f, log := written(t)
	if f.Read(func(*store.ImageReader) error { return ErrInterrupted }) {
		t.Error("an image that was not judged is used")
	}
	if f.Read(func(*store.ImageReader) error { return errors.New("ported.csv has changed") }) {
		t.Error("an outdated image is used")
	}
	log.expect(t, "ported.csv has changed")
}

// A crash leaves the files as they are at that moment.
func TestTheOldImageStaysWholeWhileTheNextIsWritten(t *testing.T) {
	_, f, log := written(t)
	halfway, goOn := make(chan bool), make(chan bool)
	long := strings.Repeat("x", 1<<20)
	f.Write(func(w *store.ImageWriter) {
		w.Text(long)
		halfway <- true
		<-goOn
	})
	for range 2 {
		<-halfway
		if s, ok := readText(f); s != "routes" || !ok {
			t.Errorf("meanwhile the image reads as %.20q, %v", s, ok)
		}
		log.expect(t, "taken from the image")
		f.Write(text("overtaken"))
		f.Write(text("latest"))
		goOn <- true
	}
	log.expect(t, "1.0 MB")
	log.expect(t, "wrote the image")
	if s, _ := readText(f); s != "latest" {
		t.Errorf("at last the image reads as %.20q", s)
	}
}

func TestAFailedWriteIsOnlyLogged(t *testing.T) {
	log, blocker := make(lines, 1), filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(blocker, nil, 0o600))
	Folder{blocker, log.logger()}.File("table", "ported.csv").Write(text("routes"))
	log.expect(t, "no data is lost")
}

func TestUnusedImagesAreRemoved(t *testing.T) {
	folder, f, log := written(t)
	for _, name := range []string{"old.image", "old.image.new", "notes.txt"} {
		must(t, os.WriteFile(filepath.Join(folder.Path, name), nil, 0o600))
	}
	folder.KeepOnly([]string{"table"})
	log.expect(t, "the Corefile has changed")
	left, _ := filepath.Glob(filepath.Join(folder.Path, "*"))
	if len(left) != 2 || filepath.Base(left[0]) != "notes.txt" || left[1] != f.path {
		t.Errorf("%q are left", left)
	}
}
