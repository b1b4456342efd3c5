package coredns

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin/file"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/plugin/internal/coredns/corednstest"
)

// These tests check what CoreDNS does, and not what we do. If one fails after an upgrade,
// read the workaround that it names: it may need a change, or no longer be needed.

func TestStatementsIsNeededForNestedBlocks(t *testing.T) {
	const text = "spy {\nouter {\ninner\n}\nafter\n}"
	c := caddy.NewTestController("dns", text)
	c.Next()
	var seen []string
	for c.NextBlock() {
		seen = append(seen, c.Val())
		c.RemainingArgs()
	}
	if slices.Contains(seen, "after") {
		t.Errorf("NextBlock now reads past a nested block: %q", seen)
	}
	block := Statements(caddy.NewTestController("dns", text))[0].Block
	if len(block) != 2 || block[0].Block[0].Name != "inner" || block[1].Line != 5 {
		t.Errorf("got %+v", block)
	}
}

func TestStockZonesAreFoundAndReplacedWhole(t *testing.T) {
	const text = "@ 60 SOA ns noc %d 2 3 4 5\n@ 60 NS ns\n"
	dir := testenv.Dir(t, testenv.Files{"a": fmt.Sprintf(text, 1), "auto/db.b": fmt.Sprintf(text, 1)})
	var stock StockZones
	found := map[string]*file.Zone{}
	var early int
	corednstest.Start(t, &corednstest.Spy{Setup: func(c *caddy.Controller) {
		look := func() {
			stock.Each(dnsserver.GetConfig(c), func(origin string, z *file.Zone) []string {
				found[origin] = z
				return nil
			})
		}
		c.OnStartup(func() error { look(); early = len(found); return nil })
		AfterFirstStartup(c, look)
	}}, testenv.Block(".", "spy", "file "+dir+"/a a. {\nreload 10ms\n}", "auto b. {\ndirectory "+dir+"/auto\n}"))
	if early != 1 || len(found) != 2 {
		t.Fatalf("AfterFirstStartup: %d zones are known at our startup, and %d after all", early, len(found))
	}
	_, before := Content(found["a."])
	testenv.Must(t, os.WriteFile(filepath.Join(dir, "a"), fmt.Appendf(nil, text, 2), 0o600))
	testenv.Eventually(t, func() error {
		if apex, names := Content(found["a."]); apex.SOA.Serial != 2 || names == before {
			return fmt.Errorf("Content: serial %d, and the same tree is %t", apex.SOA.Serial, names == before)
		}
		return nil
	})
}
