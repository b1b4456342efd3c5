package accepted

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/testenv"
)

func text(s string) Content { return func(w *store.ImageWriter) { w.Text(s) } }

// readBoth returns the header and the body of the file "a.copy".
func readBoth(f Folder) (both string, err error) {
	read := func(r *store.ImageReader) { both += r.Text() }
	if err = f.ReadHeader("a.copy", read); err == nil {
		err = f.ReadBody("a.copy", read)
	}
	return both, err
}

func sample(t testing.TB) (Folder, []byte) {
	f := Folder(filepath.Join(t.TempDir(), "folder"))
	testenv.Must(t, f.Write("a.copy", text("head"), text("body")))
	return f, []byte(testenv.Read(t, f.Path("a.copy")))
}

func TestEveryDamageIsNoticed(t *testing.T) {
	f, whole := sample(t)
	if got, err := readBoth(f); got != "headbody" || err != nil {
		t.Fatalf("got %q, %v", got, err)
	}
	for at := range whole {
		flipped := bytes.Clone(whole)
		flipped[at] ^= 4
		for _, damaged := range [][]byte{flipped, whole[:at], append(bytes.Clone(whole), whole[at])} {
			testenv.Must(t, os.WriteFile(f.Path("a.copy"), damaged, 0o600))
			if got, err := readBoth(f); err == nil {
				t.Errorf("%q is read as %q", damaged, got)
			}
		}
	}
}

func TestKeepOnlyLeavesOtherKindsOfFile(t *testing.T) {
	f, _ := sample(t)
	for _, name := range []string{"b.copy", "b.copy.new", "c.checkpoint"} {
		testenv.Must(t, os.WriteFile(f.Path(name), nil, 0o600))
	}
	f.KeepOnly(".copy", []string{"a.copy"})
	if left, _ := os.ReadDir(string(f)); len(left) != 2 || left[0].Name() != "a.copy" || left[1].Name() != "c.checkpoint" {
		t.Errorf("the folder has %v", left)
	}
}

func FuzzRead(f *testing.F) {
	folder, whole := sample(f)
	f.Add(whole)
	f.Fuzz(func(t *testing.T, data []byte) {
		testenv.Must(t, os.WriteFile(folder.Path("a.copy"), data, 0o600))
		if got, err := readBoth(folder); err == nil && got != "headbody" {
			t.Errorf("a file with the right checksums reads as %q", got)
		}
	})
}
