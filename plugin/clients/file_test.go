package clients

import (
	"net/netip"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/plugin/internal/block"
)

func TestFilesAsSpreadsheetsSaveThem(t *testing.T) {
	var want clients.Roster
	testenv.Must(t, want.Add("Télé", netip.MustParsePrefix("192.0.2.0/24"), 100))
	for text, warnings := range map[string]int{
		"name,network,rate\nTélé,192.0.2.0/24,100\n":                        0,
		"name,network,rate\nTélé,192.0.2.0/24,100.0\n":                      0,
		"Our customers;;\n\nRate;Name;Network\r\n100;Télé;192.0.2.0/24\r\n": 0,
		"name,network,rate\nT\xe9l\xe9,192.0.2.0/24,100\n":                  1,
	} {
		dir := testenv.Dir(t, testenv.Files{"clients.csv": text})
		b := clientsBlock{Block: new(block.Block), path: filepath.Join(dir, "clients.csv")}
		var job load.Job
		if got := b.read(&job); !reflect.DeepEqual(got, want.List()) || len(job.Warnings.Lines()) != warnings {
			t.Errorf("%q gives %+v, %v and the warnings %q", text, got, job.Err(), job.Warnings.Lines())
		}
	}
}
