package client

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/resolver"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// Only DNS is asked here; nothing is sent to the endpoints.
func TestPublishedServices(t *testing.T) {
	t.Parallel()
	text := `$TTL 60
@ SOA a b 1 1 1 1 1
@ NS a
a A 127.0.0.1
b AAAA ::1
srv SRV 2 0 2 a
srv SRV 1 0 1 a
none SRV 0 0 0 .
mixed NAPTR 2 1 "A" "dchk1:IRIS.XPC:iris.lwz" "" b
mixed NAPTR 1 9 "s" "DCHK1:iris.lwz" "" srv
mixed NAPTR 1 1 "s" "DCHK1:iris.lwz" "" none
mixed NAPTR 1 1 "a" "EREG1:iris.lwz" "" a
mixed NAPTR 1 1 "a" "DCHK1:iris.beep" "" a
_iris-lw._udp.mixed SRV 0 0 3 a
switch NAPTR 1 1 "" "DCHK1:iris.xpc" "" mixed
loop NAPTR 1 1 "" "DCHK1:iris.lwz" "" loop
lame NAPTR 1 1 "" "DCHK1:iris.lwz" "" elsewhere.invalid.
lame NAPTR 2 1 "a" "DCHK1:iris.lwz" "" a
d0 NAPTR 1 1 "a" "DCHK1:iris.lwz" "" a
`
	for i := 1; i <= maxDelegations+1; i++ {
		text += fmt.Sprintf("d%d NAPTR 1 1 \"\" DCHK1:iris.lwz \"\" d%d\n", i, i-1)
	}
	for i := 1; i <= maxEndpoints+1; i++ {
		text += fmt.Sprintf("_iris-lw._udp.many SRV %d 0 %[1]d a\n", i)
	}
	for i := range maxQuestions - 1 { // the domain's own NAPTR and SRV are two more
		text += fmt.Sprintf("over NAPTR 1 1 s DCHK1:iris.lwz \"\" s%d\n", i)
		if i > 0 {
			text += fmt.Sprintf("wide NAPTR 1 1 s DCHK1:iris.lwz \"\" s%d\n", i)
		}
	}
	c := Client{DNS: &resolver.Stub{Servers: []string{testenv.StartPrimary(t, daemon.Knot, "test.", text).Addr}}}
	for name, want := range map[string]string{
		"mixed": "[127.0.0.1:1 over LWZ 127.0.0.1:2 over LWZ [::1]:715 over LWZ [::1]:713 over XPC 127.0.0.1:3 over " +
			"LW] <nil>",
		"switch": "[[::1]:713 over XPC] <nil>",
		"loop":   "[] <nil>",
		"lame":   "[127.0.0.1:715 over LWZ] elsewhere.invalid. NAPTR",
		"d5":     "[127.0.0.1:715 over LWZ] <nil>",
		"d6":     "[] <nil>",
		"many":   ":16 over LW] <nil>",
		"wide":   "[] <nil>",
		"over":   "more than 64 DNS questions",
	} {
		s := c.service(t.Context(), discoveryKey{at: Authority{Host: name + ".test."}, registry: DCHK})
		if got := fmt.Sprintln(s.endpoints, s.err); !strings.Contains(got, want) {
			t.Errorf("%s: got %swant %s", name, got, want)
		}
	}
}

func TestSRVOrderFollowsWeights(t *testing.T) {
	records := []*dns.SRV{
		{Priority: 2, Weight: 9, Port: 0}, {Priority: 1, Weight: 1, Port: 1}, {Priority: 1, Weight: 3, Port: 2},
	}
	random := rand.New(rand.NewPCG(1, 2))
	var firsts [3]int
	for range 4000 {
		firsts[orderSRV(records, random.ExpFloat64)[0].Port]++
	}
	if firsts[0] > 0 || firsts[1] < 900 || firsts[1] > 1100 {
		t.Errorf("each came first %d times", firsts)
	}
}
