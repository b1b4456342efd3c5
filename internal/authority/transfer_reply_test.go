package authority

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

func TestMessagesReadBackAsTheirRecords(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 8))
	for round := range 40 {
		var records []zone.Record
		for range 1 + random.IntN(300) {
			owner, _ := dnswire.PackName(nil, strings.Repeat(fmt.Sprint(random.IntN(2), "."), random.IntN(3))+origin)
			size := []int{0, 1, 100, 100, 100, 3000}[random.IntN(6)]
			if random.IntN(100) == 0 {
				size = 60_000
			}
			records = append(records, zone.Record{Owner: string(owner), Type: 65280, TTL: 7, Data: strings.Repeat("x", size)})
		}
		asked := []string{origin, strings.ToUpper(origin)}[round%2]
		name, _ := dnswire.PackName(nil, asked)
		reply := TransferReply{ID: 9, Name: string(name), Type: dns.TypeAXFR}
		if round%3 == 0 {
			reply.OPT = []byte{0, 0, byte(dns.TypeOPT), 4, 0, 0, 0, 0, 0, 0, 0}
		}
		var got []zone.Record
		for wire := range reply.Messages(slices.Values(records), StreamMessageSize) {
			var m dns.Msg
			testenv.Must(t, m.Unpack(wire))
			if len(m.Answer) == 0 || len(wire) > StreamMessageSize && len(m.Answer) > 1 || m.Id != 9 || !m.Authoritative ||
				m.Question[0].Name != asked || (m.IsEdns0() != nil) != (reply.OPT != nil) {
				t.Fatalf("round %d: %d records in %d octets: %v", round, len(m.Answer), len(wire), m.MsgHdr)
			}
			for _, rr := range m.Answer {
				record, err := dnswire.FromRR(rr)
				testenv.Must(t, err)
				got = append(got, record)
			}
		}
		if !slices.Equal(got, records) {
			t.Fatalf("round %d: the %d records read back as %d others", round, len(records), len(got))
		}
	}
}
