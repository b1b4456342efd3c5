package load

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/dialtree/dialtree/internal/load/image"
	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/testenv"
)

func TestAnEditInAnySegmentIsNoticed(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "large")
	content := make([]byte, 2*segmentSize+100_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content[:100_000]) // It never fails.
	testenv.Must(t, os.WriteFile(path, content, 0o600))
	var first Job
	raw, err := first.OpenRaw(path)
	testenv.Must(t, err)
	// Reads of an odd size leave octets waiting in the hash's state at each mark.
	for buffer := make([]byte, 10_007); err == nil; {
		_, err = raw.Read(buffer)
	}
	if !errors.Is(err, io.EOF) || raw.Close() != nil || len(first.closed[0].marks) != 2 {
		t.Fatalf("%v, and the digests are %v", err, first.closed)
	}
	digests := throughImage(t, first.closed)
	compare := func(job *Job) error {
		c, err := job.startComparison(digests)
		testenv.Must(t, err)
		return c.finish()
	}

	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	testenv.Must(t, err)
	defer file.Close()
	marks := digests[0].marks
	for _, at := range []int64{0, marks[0].offset - 1, marks[0].offset, marks[1].offset, int64(len(content) - 1)} {
		_, err = file.WriteAt([]byte{content[at] ^ 1}, at)
		testenv.Must(t, err)
		if compare(new(Job)) == nil {
			t.Errorf("an edit at %d is not noticed", at)
		}
		_, err = file.WriteAt(content[at:at+1], at)
		testenv.Must(t, err)
	}

	var again Job
	if err := compare(&again); err != nil || again.Digest() != first.Digest() || len(again.Files) != 1 {
		t.Errorf("the unchanged file gives %v, with the digest %x for %x", err, again.Digest(), first.Digest())
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := compare(&Job{Context: ctx}); !errors.Is(err, image.ErrInterrupted) {
		t.Errorf("a cancelled comparison gives %v", err)
	}
}

func throughImage(t *testing.T, files []fileDigest) []fileDigest {
	var written bytes.Buffer
	w := store.NewImageWriter(&written)
	writeDigests(w, files)
	testenv.Must(t, w.Flush())
	r := store.NewImageReader(&written, int64(written.Len()))
	files = readDigests(r)
	testenv.Must(t, r.Finish())
	return files
}
