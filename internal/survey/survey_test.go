package survey

import (
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

func TestSurveyCountsTheApexOnlyForARule(t *testing.T) {
	const origin, rule = "3.4.e164.arpa.", `NAPTR 100 10 "u" "E2U+sip" "!^.*$!sip:a!" .`
	for apex, want := range map[string]uint64{`NAPTR 1 1 "s" "DCHK1:iris.lwz" "" _iris.example.`: 1, rule: 2} {
		b := zone.NewBuilder(origin, "e164.arpa.")
		for _, text := range []string{
			origin + " SOA a. b. 1 1 1 1 1", origin + " NS a.", origin + " " + apex, "1." + origin + " " + rule,
		} {
			rr, err := dns.NewRR(text)
			testenv.Must(t, err)
			testenv.Must(t, b.AddRR(rr))
		}
		layer, err := b.Build()
		testenv.Must(t, err)
		if got := Take(zone.New(layer, nil, nil), nil, func(Group) {}).Tallies[""].Numbers; got != want {
			t.Errorf("%s: %d numbers, want %d", apex, got, want)
		}
	}
}
