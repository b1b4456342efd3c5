package secondary

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

const origin = "3.4.e164.arpa."

var testKey = Key{Name: "k.", Algorithm: dns.HmacSHA256, Secret: "c2VjcmV0"}

// script turns "1 ns a" into records: a number is an SOA with that serial, a word a TXT.
func script(t testing.TB, words string) (rrs []dns.RR) {
	for word := range strings.FieldsSeq(words) {
		text := fmt.Sprintf("%s.%s TXT x", word, origin)
		if word == "ns" {
			text = origin + " NS a."
		} else if word[0] <= '9' {
			text = fmt.Sprintf("%s SOA a. b. %s 1 1 1 1", origin, word)
		}
		rr, err := dns.NewRR(text)
		if err != nil {
			t.Fatal(err)
		}
		rrs = append(rrs, rr)
	}
	return rrs
}

// primary answers each type with its messages, which "|" separates. One that
// starts with "!" is not signed, and one with "?" is signed wrongly.
func primary(t *testing.T, replies map[uint16]string) netip.AddrPort {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	serve := func(conn *dns.Conn) {
		defer conn.Close()
		wire, _ := conn.ReadMsgHeader(nil)
		request := new(dns.Msg)
		if request.Unpack(wire) != nil {
			return
		}
		s := &tsigSigner{Key: testKey, mac: request.IsTsig().MAC}
		for i, words := range strings.Split(replies[request.Question[0].Qtype], "|") {
			m := new(dns.Msg).SetReply(request)
			m.Answer = script(t, strings.TrimLeft(words, "!?"))
			if strings.HasPrefix(words, "!") {
				wire, _ = m.Pack()
				s.unsigned = append(s.unsigned, wire)
			} else {
				if strings.HasPrefix(words, "?") {
					s.Secret = "b3RoZXI="
				}
				wire, s.mac, _ = dns.TsigGenerateWithProvider(m.SetTsig(s.Name, s.Algorithm, 300, time.Now().Unix()), s,
					s.mac, i > 0)
				s.unsigned = nil
			}
			_, _ = conn.Write(wire)
		}
	}
	go func() {
		for socket, err := listener.Accept(); err == nil; socket, err = listener.Accept() {
			serve(&dns.Conn{Conn: socket})
		}
	}()
	return netip.MustParseAddrPort(listener.Addr().String())
}

func describe(layer *zone.Layer) string {
	var names []string
	for record := range layer.All {
		if record.Type == dns.TypeTXT {
			names = append(names, strings.TrimSuffix(record.Name(), "."+origin))
		}
	}
	slices.Sort(names)
	return fmt.Sprint(layer.SOA().Serial(), names)
}

func newClient(primaries ...netip.AddrPort) *Client {
	return &Client{Origin: origin, Suffix: "e164.arpa.", Primaries: primaries, Key: testKey, Limit: 12}
}

// A recordList is a transfer that is already in memory.
type recordList []zone.Record

func (l *recordList) next() (zone.Record, error) {
	if len(*l) == 0 {
		return zone.Record{}, io.ErrUnexpectedEOF
	}
	record := (*l)[0]
	*l = (*l)[1:]
	return record, nil
}

func list(t testing.TB, words string) *recordList {
	var records recordList
	for _, rr := range script(t, words) {
		record, _ := dnswire.FromRR(rr)
		records = append(records, record)
	}
	return &records
}

func startingZone(t testing.TB) *zone.Layer {
	version, err := newClient().read(list(t, "5 ns a b 5"), nil)
	if err != nil {
		t.Fatal(err)
	}
	return version.Layer
}

func TestRefresh(t *testing.T) {
	for _, test := range []struct{ ixfr, axfr, want string }{
		{"5", "", "5 [a b]"},
		{"7 5 a 6 c|6 c 7 d|7", "", "7 [b d]"},
		{"6|5|6|c|6", "", "6 [a b c]"},
		{"6 ns z 6", "", "6 [z]"},
		{"6 5 unknown 6 6", "6 ns z 6", "6 [z]"},
		{"6 4 6 6", "6 ns z 6", "6 [z]"},
		{"", "6|!ns|!y|z 6", "6 [y z]"},
		{"", "6 ns a b c d e f g h i j 6", "6 [a b c d e f g h i j]"},
		{"", "6 ns a b c d e f g h i j k 6", "transfer limit"},
		{"4", "4 ns 4", "lower than ours"},
		{"6 5 a 6 c", "6 ns z", "cut off"},
		{"", "6 ns z 7", "SOA records"},
		{"", "6 ns y 6 z 6", "SOA records"},
		{"", "5 ns", "5 [a b]"}, // the first SOA is enough
		{"", "6|" + strings.Repeat("!ns|", maxUnsigned) + "z 6", "6 [z]"},
		{"", "6|" + strings.Repeat("!ns|", maxUnsigned+1) + "z 6", "not signed"},
		{"", "6 ns||z|||6", "6 [z]"},
		{"6|5||6||c|6", "", "6 [a b c]"},
		{"", "6 ns|!|z 6", "6 [z]"},
		{"", "6 ns|?|z 6", "not valid"},
		{"", "|6 ns z 6", "no records"},
		{"", "6 ns" + strings.Repeat("|", maxEmpty+1) + "z 6", "6 [z]"},
		{"", "6 ns" + strings.Repeat("|", maxEmpty+2) + "z 6", "in a row"},
		{"", "6 z 6", "no NS"},
		{"", "!6 ns|z 6", "not signed"},
		{"", "6 ns|!z 6", "not signed"},
		{"", "6 ns|?z 6", "not valid"},
	} {
		have := startingZone(t)
		client := newClient(primary(t, map[uint16]string{dns.TypeIXFR: test.ixfr, dns.TypeAXFR: test.axfr}))
		client.Limit += uint64(strings.Count(test.axfr, "!"))
		version, err := client.Refresh(context.Background(), have)
		got := fmt.Sprint(err)
		if err == nil {
			got = describe(version.Layer)
		}
		if !strings.Contains(got, test.want) || describe(have) != "5 [a b]" {
			t.Errorf("%+v: got %s", test, got)
		}
	}
}

func TestIncrementLimit(t *testing.T) {
	testenv.Long(t)
	parts := *list(t, "6 a")
	for count, fits := range map[int]bool{maxIncrement: true, maxIncrement + 1: false} {
		records := slices.Repeat(parts[1:], count)
		records[0], records[count-1] = parts[0], parts[0]
		if _, err := readDeltas(&records, parts[0], 6); fits != (err == nil) {
			t.Errorf("%d records: %v", count, err)
		}
	}
}

func TestCopyRestoresEachVersion(t *testing.T) {
	store, err := state.Open(state.Path(t.TempDir(), origin))
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	client, stored := newClient(), store.Copy("zone")
	var have *zone.Layer
	for _, words := range []string{"4294967295 ns a 4294967295", "2 4294967295 a 1 b 1 2 c 2", "3 2 b 3 a 3", "4 ns z 4"} {
		version, err := client.read(list(t, words), have)
		if err != nil || Save(stored, version, false) != nil {
			t.Fatalf("%s: %v", words, err)
		}
		have = version.Layer
		restored, err := client.Restore(stored.WithCheckpoint("the zone", logs.Logger{}))
		if err != nil || describe(restored) != describe(have) {
			t.Fatalf("%s: %v", words, err)
		}
	}
}

// FuzzRead takes any records for a transfer. What is accepted must be a whole zone with the announced serial.
func FuzzRead(f *testing.F) {
	for _, words := range []string{"6 ns z 6", "7 5 a 6 c 6 c 7 d 7"} {
		f.Add(dnswire.AppendRecords(nil, *list(f, words)...))
	}
	have := startingZone(f)
	f.Fuzz(func(t *testing.T, wire []byte) {
		var records recordList
		if dnswire.EachRecord(wire, func(r zone.Record) (err error) {
			r, err = checked(r)
			records = append(records, r)
			return err
		}) != nil {
			return
		}
		all := records
		if version, err := newClient().read(&records, have); err == nil &&
			zone.New(version.Layer, nil, nil).Serial() != all[0].Serial() {
			t.Errorf("announced %d, got %s", all[0].Serial(), describe(version.Layer))
		}
	})
}
