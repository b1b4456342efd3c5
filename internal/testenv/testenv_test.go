package testenv

import (
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const zoneText = `$TTL 60
@ SOA ns.example.net. noc.example.net. 1 3600 600 86400 60
@ NS ns.example.net.
1 TXT "one"
`

// Other tests take these servers as their reference, so each must work in both roles.
func TestPeersFollowEachOther(t *testing.T) {
	kinds := []daemon.Peer{daemon.Knot, daemon.NSD, daemon.BIND}
	key := &daemon.Key{Name: "transfer.", Secret: "c2VjcmV0IG9mIGEgdGVzdA=="}
	for i, kind := range kinds {
		t.Run(kind.Name, func(t *testing.T) {
			t.Parallel()
			first, second := Port(t), Port(t)
			primary := StartPeer(t, kind, daemon.Config{Port: first, Key: key, History: true,
				Zones: []daemon.Zone{{Origin: "e164.arpa.", File: "db", NotifyPort: second}}}, Files{"db": zoneText})
			secondary := StartPeer(t, kinds[(i+1)%len(kinds)], daemon.Config{Port: second, Key: key,
				Zones: []daemon.Zone{{Origin: "e164.arpa.", PrimaryPort: first}}}, nil)
			secondary.Expect("1.e164.arpa.", dns.TypeTXT, "one")
			Must(t, SameAnswer(primary.Client, secondary.Client, "2.e164.arpa.", dns.TypeTXT))

			other := StartPrimary(t, kind, "e164.arpa.", zoneText+"2 TXT two\n")
			if SameAnswer(primary.Client, other.Client, "2.e164.arpa.", dns.TypeTXT) == nil {
				t.Error("SameAnswer missed a difference")
			}
		})
	}
}
