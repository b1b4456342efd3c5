package check

import (
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/naptr"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

// serviceTable has one row, such as 431, 4310-4319 or 431*.
func serviceTable(t *testing.T, service, row string) *zone.Table {
	data, err := naptr.Rule{Flags: "u", Service: service, Regexp: plain}.AppendWire(nil)
	testenv.Must(t, err)
	row, open := strings.CutSuffix(row, "*")
	ends := strings.Split(row, "-")
	builder := zone.NewTableBuilder(zone.TableOptions{})
	builder.Add(zone.RowKey{First: number(ends[0]), Last: number(ends[len(ends)-1]), Open: open}, [][]byte{data})
	built, err := builder.Build()
	testenv.Must(t, err)
	return built
}

func TestRowThatHidesAService(t *testing.T) {
	check := func(routed, service, other string) *Report {
		return run(newZone(t, austria, "", serviceTable(t, "E2U+sip", routed), serviceTable(t, service, other)))
	}
	const callerName = "E2U+pstndata:cnam"
	for _, c := range []struct{ routed, named, first string }{
		{"43115", "43115", "+43115"},
		{"43100-43199", "43115", "+43115"},
		{"431*", "43110-43119", "+43110"},
		{"43115-43199", "43110-43119", "+43115"},
		{"431*", "4311*", "+4311"},
	} {
		warns(t, check(c.routed, callerName, c.named), "t1: "+c.first+" loses the service sip, which t0 gives it")
		warns(t, check(c.routed, "E2U+SIP+pstndata:cnam", c.named))
	}
	warns(t, check("43115", callerName, "43100-43199"), "t0: +43115 loses the service pstndata:cnam, which t1")
	warns(t, check("43115", callerName, "43116"))
}
