package written

import (
	"fmt"
	"testing"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
)

func TestAPageIsSoughtOnlyWithinTheTokensPrefixes(t *testing.T) {
	number := func(text string) e164.Number {
		n, _ := e164.Parse(text) // The empty text gives the empty number.
		return n
	}
	within := []e164.Number{number("439"), number("4312"), number("431"), number("435"), number("435")}
	for _, c := range []struct{ prefix, after, want string }{
		{"", "", "[{+431 +431} {+435 +435} {+439 +439}]"},
		{"43", "43577", "[{+435 +43577} {+439 +439}]"},
		{"43123", "", "[{+43123 +43123}]"},
		{"431", "432", "[]"},
	} {
		after := number(c.after)
		page := Page{Prefix: number(c.prefix), After: zone.RowKey{First: after, Last: after}, Within: within}
		if got := fmt.Sprint(page.Runs()); got != c.want {
			t.Errorf("with the prefix %q, after %q, the runs are %s, want %s", c.prefix, c.after, got, c.want)
		}
	}
}
