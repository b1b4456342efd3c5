package dnswire

import (
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/rdata"
)

// FuzzValidDataSurvivesAMessage looks for data that loads, but would be altered on its way to a plugin or a secondary.
func FuzzValidDataSurvivesAMessage(f *testing.F) {
	f.Add(dns.TypeURI, "\x00\x01\x00\x01a\\b")
	f.Add(dns.TypeCAA, "\x00\x01a\\")
	f.Add(dns.TypeAMTRELAY, "\x0a\x81\xcb\x00\x71\x0f")
	f.Add(dns.TypeHTTPS, "\x00\x01\x00\x00\x01\x00\x03\x02h2")
	f.Add(dns.TypeNAPTR, "\x00\x01\x00\x01\x01u\x01\\\x01\"\x00")
	f.Add(dns.TypeTXT, "\x00\x01\\")
	f.Add(dns.TypeNSEC3, "\x02\x00\x00\x00\x00\x01a")
	f.Fuzz(func(t *testing.T, rrtype uint16, data string) {
		_ = Unpack(new(dns.Msg), []byte(data)) // As a message it may be anything, and must not panic.
		if CheckData(rrtype, []byte(data)) != nil || rdata.Check(rrtype, []byte(data)) != nil {
			return
		}
		sent := Record{Owner: "\x01a\x00", Type: rrtype, TTL: 60, Data: data}
		header := make([]byte, HeaderSize)
		header[AnswerCountAt+1] = 1
		m := new(dns.Msg)
		if err := Unpack(m, sent.AppendWire(header)); err != nil {
			t.Fatal(err)
		}
		if got, err := FromRR(m.Answer[0]); err != nil || got != sent {
			t.Errorf("%q became %q, %v", data, got.Data, err)
		}
	})
}
