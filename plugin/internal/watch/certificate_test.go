package watch

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/testenv"
)

func TestLargestPEMFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "ca.pem")
	for size, want := range map[int]int{maxPEM: maxPEM, maxPEM + 1: 0} {
		testenv.Must(t, os.WriteFile(path, []byte(strings.Repeat("x", size)), 0o600))
		if job := new(load.Job); len(readPEM(job, path)) != want || (job.Err() == nil) != (want > 0) {
			t.Errorf("%d octets: %v", size, job.Err())
		}
	}
}
