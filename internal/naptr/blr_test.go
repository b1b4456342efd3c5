package naptr

import (
	"encoding/hex"
	"testing"

	"github.com/miekg/dns"
)

func TestBLRForms(t *testing.T) {
	records := BLR{"i", 4, "e164.arpa."}.Records("i.1.e164.arpa.", 60)
	forms := []struct {
		text string
		read BLR
	}{
		{`TXT "4"`, BLR{"i", 4, ""}},
		{`TYPE65300 \# 14 0401690465313634046172706100`, BLR{"i", 4, "e164.arpa."}},
		{`NAPTR 0 0 "u" "E2U+X-blr" "!^.*$!data:,4!" .`, BLR{"i", 4, ""}},
	}
	for i, form := range forms {
		want, err := dns.NewRR("i.1.e164.arpa. 60 " + form.text)
		if err != nil || records[i].String() != want.String() {
			t.Errorf("got %v, want %v (%v)", records[i], want, err)
		}
		if got, ok := ReadBLR(records[i]); !ok || got != form.read {
			t.Errorf("%s reads as %v, %t", form.text, got, ok)
		}
	}
}

func TestReadBLR(t *testing.T) {
	for text, want := range map[string]BLR{
		`TXT "0"`:                     {"carrier", 0, ""},
		`TXT "15"`:                    {"carrier", 15, ""},
		`TYPE65300 \# 6 020143017800`: {"c", 2, "x."},
		`TYPE65300 \# 3 020000`:       {"carrier", 2, "."},
		`NAPTR 5 5 "U" "e2u+x-BLR" "/.*/DATA:,3/" .`: {"carrier", 3, ""},
		`TXT "16"`:                  {},
		`TXT "-1"`:                  {},
		`TXT "v=spf1"`:              {},
		`TXT "2" "2"`:               {},
		`TYPE65300 \# 3 100000`:     {},
		`TYPE65300 \# 5 020169c00c`: {},
		`TYPE65301 \# 3 020000`:     {},
		`NAPTR 0 0 "u" "E2U+sip" "!^.*$!data:,2!" .`:   {},
		`NAPTR 0 0 "u" "E2U+X-blr" "!^.*$!data:,x!" .`: {},
		`NAPTR 0 0 "u" "E2U+X-blr" "!^.*$!2!" .`:       {},
	} {
		rr, err := dns.NewRR("Carrier.3.4.e164.arpa. " + text)
		if err != nil {
			t.Fatal(err)
		}
		if got, ok := ReadBLR(rr); got != want || ok != (want != BLR{}) {
			t.Errorf("%s: got %v, %t; want %v", text, got, ok, want)
		}
	}
}

func FuzzReadEBL(f *testing.F) {
	f.Add([]byte("\x04\x01i\x04e164\x04arpa\x00"))
	f.Fuzz(func(t *testing.T, wire []byte) {
		blr, ok := ReadBLR(&dns.RFC3597{Hdr: dns.RR_Header{Name: "i.", Rrtype: TypeEBL}, Rdata: hex.EncodeToString(wire)})
		if !ok {
			return
		}
		if again, _ := ReadBLR(blr.Records("x.", 0)[1]); again != blr {
			t.Errorf("%v comes back as %v", blr, again)
		}
	})
}
