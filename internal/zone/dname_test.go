package zone

import (
	"testing"

	"github.com/miekg/dns"
)

func TestOnlyEndlessDNAMEChainsAreCut(t *testing.T) {
	catalog := serve(New(build(t, "example.", "up DNAME example.\ndown DNAME x.down\nend TXT x\n"), nil, nil))
	for name, want := range map[string]int{"end.up.up.up.up.up.example.": 7, "a.down.example.": 2} {
		if reply := catalog.Query(name, dns.TypeTXT); len(reply.Answer) != want {
			t.Errorf("want %d records, got %v", want, reply)
		}
	}
}
