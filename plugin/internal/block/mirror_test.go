package block

import (
	"strings"
	"testing"

	"github.com/coredns/coredns/plugin/file"

	"github.com/dialtree/dialtree/internal/testenv"
)

func TestMirrorHasNoDataWhileTheZoneIsExpired(t *testing.T) {
	original, err := file.Parse(strings.NewReader("@ 60 SOA ns noc 1 2 3 4 5\n"), "e164.arpa.", "db", -1)
	testenv.Must(t, err)
	m := &mirror{origin: "e164.arpa.", original: original}
	for _, expired := range []bool{false, true, false} {
		original.Expired = expired
		m.refresh()
		if (m.Snapshot() == nil) != expired {
			t.Errorf("expired %v, but the snapshot is %v", expired, m.Snapshot())
		}
	}
}
