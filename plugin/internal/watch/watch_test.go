package watch

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/testenv"
)

func TestANewInstanceReadsOnlyWhatHasChanged(t *testing.T) {
	path := filepath.Join(testenv.Dir(t, testenv.Files{"a": "one"}), "a")
	ignore := func(string) {}
	reads := 0
	instance := func(running Set[string]) (set Set[string], file *File[string]) {
		file = set.Use([]string{path}, 0, logs.Logger{Info: ignore}, func(job *load.Job) string {
			reads++
			return string(readPEM(job, path))
		})
		testenv.Must(t, set.Load(running))
		return set, file
	}
	first, _ := instance(nil)
	second, unchanged := instance(first)
	testenv.Must(t, os.WriteFile(path, []byte("three"), 0o600))
	_, changed := instance(second)
	if reads != 2 || unchanged.Value() != "one" || changed.Value() != "three" {
		t.Errorf("%d reads gave %q and %q", reads, unchanged.Value(), changed.Value())
	}
}
