package lwz

import (
	"bytes"
	"errors"
	"net/netip"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/internal/iris/compress"
	"github.com/dialtree/dialtree/internal/iris/iristest"
)

func packetOf(payload string) []byte {
	return append([]byte("\x08\x12\x34\x05\xdc\x04arpa"), payload...)
}

func TestParseRequest(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		packet string
		id     uint16
		err    error
	}{
		{"", ReservedID, ErrTruncated},
		{"\x00\x12", ReservedID, ErrTruncated},
		{"\x00\x12\x34", 0x1234, ErrTruncated},
		{"\x00\x12\x34\x05\xdc\x02a", 0x1234, ErrTruncated},
		{"\x00\x12\x34\x05\xdc\x01a", 0x1234, nil},
		{"\x20", ReservedID, ErrDirection},
		{"\x40\x12\x34", 0x1234, ErrVersion},
		{"\x04\x12\x34\x05\xdc\x00", 0x1234, ErrReservedBit},
		{"\x00\xff\xff\x05\xdc\x00", ReservedID, ErrReservedID},
		{"\x02\x12\x34\x05\xdc\x00", 0x1234, ErrPayloadType},
	} {
		if r, err := ParseRequest([]byte(c.packet)); r.ID != c.id || !errors.Is(err, c.err) {
			t.Errorf("%q: ID %#x and %v, want %#x and %v", c.packet, r.ID, err, c.id, c.err)
		}
	}
}

func TestLongestAuthority(t *testing.T) {
	t.Parallel()
	for length, want := range map[int]error{MaxAuthority: nil, MaxAuthority + 1: ErrAuthority} {
		if _, err := (Request{Authority: strings.Repeat("a", length)}).Append(nil); !errors.Is(err, want) {
			t.Errorf("%d octets: %v, want %v", length, err, want)
		}
	}
}

func TestPanicIsASystemErrorAndLoggedOnce(t *testing.T) {
	t.Parallel()
	r, logged := Responder{Endpoint: iristest.Endpoint(t)}, 0
	r.Endpoint.Log = func(string) { logged++ }
	for range 3 {
		reply, outcome := r.Respond(nil, packetOf(iristest.Special("panic")), iristest.Client)
		if kind, _ := iristest.Root(t, reply[3:]).Attr("type"); kind != "system-error" || outcome != iris.Failed {
			t.Errorf("%v: %q", outcome, reply)
		}
	}
	if reply, _ := r.Respond(nil, packetOf(iristest.Request(iristest.Published)),
		iristest.Client); !bytes.Contains(reply, []byte("<active/>")) || logged != 1 {
		t.Errorf("%d log lines, and then %q", logged, reply)
	}
}

func TestHugeResponseIsGivenUp(t *testing.T) {
	t.Parallel()
	r := Responder{Endpoint: iristest.Endpoint(t)}
	for size, want := range map[string]iris.Outcome{"261000": iris.Answered, "263000": iris.TooLarge} {
		reply, outcome := r.Respond(nil, packetOf(iristest.Special(size)), iristest.Client)
		if outcome != want || bytes.Contains(reply, []byte("exceedsMaximum")) != (want == iris.TooLarge) {
			t.Errorf("%s octets: %v, %q", size, outcome, reply)
		}
	}
}

func FuzzRespond(f *testing.F) {
	request := iristest.Request(iristest.Published, "9.e164.arpa", "example.org")
	f.Add(packetOf(request))
	f.Add(packetOf(strings.NewReplacer("dchk1", "ereg1", "domain-name", "enum").Replace(request)))
	f.Add(compress.Deflate([]byte("\x18\x00\x01\x01\x00\x00"), []byte(request)))
	f.Add([]byte("\x19\x00\x01\x05\xdc\x00"))
	r := Responder{Endpoint: iristest.Endpoint(f)}
	f.Fuzz(func(t *testing.T, packet []byte) {
		if bytes.Contains(packet, []byte("panic")) {
			t.Skip()
		}
		r.Endpoint.Log = func(line string) { t.Error(line) }
		request, malformed := ParseRequest(packet)
		if again, _ := request.Append(nil); malformed == nil && !bytes.Equal(again, packet) {
			t.Fatalf("written again as %q", again)
		}
		reply, outcome := r.Respond(nil, packet, iristest.Client)
		if isResponse := len(packet) > 0 && packet[0]&responseBit != 0; isResponse || len(reply) == 0 {
			if !isResponse || len(reply) > 0 {
				t.Fatalf("%v: %q", outcome, reply)
			}
			return
		}
		response, err := ParseResponse(reply)
		if err != nil || response.ID != request.ID || response.Deflated && !request.CanInflate || outcome == iris.Failed {
			t.Fatalf("%v, %v: %q", outcome, err, reply)
		}
		if size := UDPHeader + len(reply); size > MaxPacket ||
			malformed == nil && response.Type <= VersionInfo && size > int(request.MaxResponse) {
			t.Fatalf("the reply has %d octets", size)
		}
		if response.Deflated {
			response.Payload, _ = compress.Inflate(nil, response.Payload, maxDocument)
		}
		if root := iristest.Root(t,
			response.Payload); root.Name != [...]string{"response", "versions", "size", "other"}[response.Type] {
			t.Fatalf("<%s> in a payload of type %d", root.Name, response.Type)
		}
	})
}

func BenchmarkLookup(b *testing.B) {
	many := strings.Fields(strings.Repeat(iristest.Published+" ", 34))
	for _, c := range []struct {
		name  string
		names []string
	}{{"active", many[:1]}, {"free", []string{"1." + iristest.Published}}, {"34 deflated", many}} {
		b.Run(c.name, func(b *testing.B) {
			r, packet, out := Responder{Endpoint: iristest.Endpoint(b)}, packetOf(iristest.Request(c.names...)),
				make([]byte, 0, MaxPacket)
			b.ReportAllocs()
			for b.Loop() {
				if _, outcome := r.Respond(out, packet, netip.IPv6Loopback()); outcome != iris.Answered {
					b.Fatal(iris.Outcomes[outcome])
				}
			}
		})
	}
}
