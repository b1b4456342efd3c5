package load

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/dialtree/dialtree/internal/load/image"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/testenv"
)

// A script that fetches the files anew may remove one for a moment. An image
// made then would pass for that of all files once the file is back.
func TestNoImageIsMadeWhileAMatchOfAGlobIsGone(t *testing.T) {
	dir := testenv.Dir(t, testenv.Files{"a.csv": "a", "b.csv": "b"})
	logged := make(chan string, 10)
	note := func(line string) { logged <- line }
	folder := image.Folder{Path: filepath.Join(dir, "images"), Log: logs.Logger{Info: note, Warning: note}}
	loadAll := func(beforeReading func()) string {
		job, pattern := &Job{Image: folder.File("table", "table")}, filepath.Join(dir, "*.csv")
		return Imaged[string]{
			Settings: fmt.Sprint(job.Glob(pattern)),
			Build: func() (all string, entries int) {
				beforeReading()
				for _, path := range job.Glob(pattern) {
					file, err := job.OpenRaw(path)
					testenv.Must(t, err)
					text, err := io.ReadAll(file)
					testenv.Must(t, err)
					testenv.Must(t, file.Close())
					all += string(text)
				}
				return all, image.MinEntries
			},
			WriteImage: func(all string, w *store.ImageWriter) { w.Text(all) },
			ReadImage:  (*store.ImageReader).Text,
		}.Load(job)
	}

	second := filepath.Join(dir, "b.csv")
	loadAll(func() { testenv.Must(t, os.Remove(second)) })
	select {
	case line := <-logged:
		t.Fatalf("the log says %q", line)
	case <-time.After(200 * time.Millisecond):
	}
	testenv.Must(t, os.WriteFile(second, []byte("b"), 0o600))
	if got := loadAll(func() {}); got != "ab" {
		t.Fatalf("with both files, the value is %q", got)
	}
	<-logged // The image is written.
	if got := loadAll(func() { t.Error("the image is not used") }); got != "ab" {
		t.Errorf("from the image, the value is %q", got)
	}
}
