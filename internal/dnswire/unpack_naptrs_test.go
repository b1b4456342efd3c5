package dnswire

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"
)

func transferMessage(t testing.TB, records ...string) []byte {
	m := new(dns.Msg).SetAxfr("3.4.e164.arpa.").SetEdns0(1232, false)
	m.Response, m.Compress = true, true
	for _, text := range records {
		rr, err := dns.NewRR(text)
		if err != nil {
			t.Fatal(err)
		}
		m.Answer = append(m.Answer, rr)
	}
	wire, err := m.Pack()
	if err != nil {
		t.Fatal(err)
	}
	return wire
}

var plainNAPTRs = []string{
	`1.2.3.4.e164.arpa. 60 NAPTR 100 10 "u" "E2U+sip" "!^(.*)$!sip:\\1@A.example.net!" .`,
	`2.2.Carrier.3.4.E164.arpa. 4294967295 NAPTR 1 2 "" "" "" .`,
	`\000\001\..1.2.3.4.e164.arpa. 0 NAPTR 1 2 "\255" "\"" "\000" .`,
}

// agreesWithLibrary reports whether the short cut takes the message. If so, it must read it as miekg/dns does.
func agreesWithLibrary(t *testing.T, wire []byte) bool {
	var quick, usual dns.Msg
	got := UnpackNAPTRs(&quick, wire)
	if len(got) == 0 {
		return false
	}
	if err := Unpack(&usual, wire); err != nil {
		t.Fatalf("%q is taken, but: %v", wire, err)
	}
	var want []Record
	for _, rr := range usual.Answer {
		record, err := FromRR(rr)
		if err == nil {
			record, err = record.Canonical()
		}
		if err != nil || rr.Header().Class != dns.ClassINET {
			t.Fatalf("%v is taken, but: %v", rr, err)
		}
		want = append(want, record)
	}
	if !slices.Equal(got, want) || quick.MsgHdr != usual.MsgHdr || fmt.Sprint(quick.Extra) != fmt.Sprint(usual.Extra) {
		t.Fatalf("%q gives %v and\n%v\nwant %v and\n%v", wire, got, &quick, want, &usual)
	}
	return true
}

func TestUnpackNAPTRsAgreesWithTheLibrary(t *testing.T) {
	longest := strings.Repeat("1.", 127) + ` NAPTR 1 2 "" "" "" .`
	wire := transferMessage(t, append([]string{longest}, plainNAPTRs...)...)
	if !agreesWithLibrary(t, wire) {
		t.Error("plain NAPTRs do not take the short cut")
	}
	for at := range wire {
		agreesWithLibrary(t, wire[:at])
		for _, octet := range []byte{0, 1, 3, 0x40, 0xc0, 0xff, wire[at] + 1, wire[at] - 1} {
			damaged := bytes.Clone(wire)
			damaged[at] = octet
			agreesWithLibrary(t, damaged)
		}
	}
	for _, other := range []string{`a. TXT x`, `a. CH NAPTR 1 2 "" "" "" .`, `a. NAPTR 1 2 "" "" "" B.`} {
		if agreesWithLibrary(t, transferMessage(t, plainNAPTRs[0], other)) {
			t.Errorf("%s takes the short cut", other)
		}
	}
}

func FuzzUnpackNAPTRs(f *testing.F) {
	f.Add(transferMessage(f, plainNAPTRs...))
	f.Fuzz(func(t *testing.T, wire []byte) { agreesWithLibrary(t, wire) })
}
