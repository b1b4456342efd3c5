package registration

import (
	"testing"

	"github.com/dialtree/dialtree/internal/load"
)

func TestExample(t *testing.T) {
	job := &load.Job{}
	if data := Load(job, []string{"../../../zones/registry.yaml"}); job.Err() != nil || data.Len() != 11 {
		t.Fatal(job.Err())
	}
}
