package test

import (
	"bytes"
	"compress/flate"
	"compress/zlib"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/dialtree/dialtree/internal/testenv"
)

const (
	irisNumber = "6.5.4.3.2.1.3.4.e164.arpa"
	irisZone   = "$TTL 60\n@ SOA ns.example.net. noc.example.net. 1 3600 600 86400 60\n@ NS ns.example.net.\n"
	irisRule   = ` NAPTR 1 1 "u" "E2U+sip" "!^.*$!sip:a@example.net!" .` + "\n"
)

// irisBlock serves irisNumber on the ports @lwz@ and @xpc@.
func irisBlock(properties ...string) string {
	return testenv.Block("e164.arpa", "enum db", "prometheus 127.0.0.1:@metrics@", "irislwz :@lwz@ {", "xpc :@xpc@",
		strings.Join(properties, "\n"), "}")
}

func irisFiles() testenv.Files { return testenv.Files{"db": irisZone + irisNumber + "." + irisRule} }

func irisStart(t *testing.T, properties ...string) (*testenv.Server, *irisTester) {
	t.Helper()
	t.Parallel()
	return testenv.Start(t, irisBlock(properties...), irisFiles()), newIRISTester(t)
}

func dchkRequest(names ...string) string {
	var queries []string
	for _, name := range names {
		queries = append(queries, irisLookup("dchk1", "domain-name", name))
	}
	return irisRequest(queries...)
}

func dchkRepeated(count int) string {
	return dchkRequest(strings.Fields(strings.Repeat(irisNumber+" ", count))...)
}

// irisGist puts a reply in a few words: the last status or the error of each result set, or else its kind.
func irisGist(root *irisNode) string {
	var words []string
	for _, set := range root.all("resultSet") {
		statuses := strings.Fields(set.first("status").names())
		switch last := set.Children[len(set.Children)-1]; {
		case last.XMLName.Local != "answer" && last.XMLName.Local != "additional":
			words = append(words, last.XMLName.Local)
		case len(statuses) > 0:
			words = append(words, statuses[len(statuses)-1])
		default:
			words = append(words, "["+set.first("answer").names()+"]")
		}
	}
	if words == nil {
		return strings.TrimSpace(root.XMLName.Local + " " + root.attr("type"))
	}
	return strings.Join(words, " ")
}

func (c *irisTester) expect(label string, reply *irisNode, gist string) {
	c.t.Helper()
	if got := irisGist(reply); got != gist {
		c.t.Errorf("%s: got %.300s, want %.300s\n%.1000s", label, got, gist, reply.Inner)
	}
}

func irisPadded(document string, size int) string {
	return document + strings.Repeat(" ", size-len(document))
}

func lwzDeflated(document string, wrapped bool) string {
	var packed bytes.Buffer
	var w io.WriteCloser = zlib.NewWriter(&packed)
	if !wrapped {
		w, _ = flate.NewWriter(&packed, flate.BestCompression)
	}
	_, _ = io.WriteString(w, document)
	_ = w.Close()
	return packed.String()
}

func irisUTF16(document string, order binary.AppendByteOrder) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + `<?xml version="1.0" encoding="UTF-16"?>` + document)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}

// unanswered sends a packet that must get no reply, and waits until the server has counted it so.
func (c *irisTester) unanswered(s *testenv.Server, packet []byte, outcome string) {
	c.t.Helper()
	count := func() float64 { return s.Metrics().Sum("coredns_irislwz_requests_total", `outcome="`+outcome+`"`) }
	before, conn := count(), c.dial("udp", s.Address("lwz"))
	_, err := conn.Write(packet)
	testenv.Must(c.t, err)
	testenv.Eventually(c.t, func() error {
		if count() != before+1 {
			return fmt.Errorf("%.60q is not counted as %s", packet, outcome)
		}
		return nil
	})
	if replies := irisDrain(conn); replies > 0 {
		c.t.Errorf("%.60q is answered", packet)
	}
}

// irisDrain counts the datagrams that have come.
func irisDrain(conn net.Conn) (count int) {
	for ; ; count++ {
		_ = conn.SetReadDeadline(time.Now().Add(30 * time.Millisecond))
		if _, err := conn.Read(make([]byte, 1)); err != nil {
			return count
		}
	}
}

func TestLWZDescriptorsAndPayloads(t *testing.T) {
	s, c := irisStart(t, "ratelimit 0", "authority iris.example.net ::1")
	one := dchkRequest(irisNumber)
	packet := func(header byte, authority, payload string) string {
		return string(lwzPacket(header, 0x1234, 4000, authority, payload))
	}
	nested := func(depth int) string {
		return irisRequest("<bag>" + strings.Repeat("<a>", depth-3) + strings.Repeat("</a>", depth-3) + "</bag>" +
			irisLookup("dchk1", "iris", "id"))
	}
	const xml, deflated = "\x28\x12\x34", "\x38\x12\x34"
	const versions, size, other = "\x29\x12\x34", "\x2a\x12\x34", "\x2b\x12\x34"
	for _, x := range []struct{ name, packet, descriptor, gist string }{
		{"plain", packet(0x00, "e164.arpa", one), xml, "active"},
		{"no compression without need", packet(0x08, "e164.arpa", one), xml, "active"},
		{"empty", "", "\x2b\xff\xff", "other descriptor-error"},
		{"half an ID", "\x00\x12", "\x2b\xff\xff", "other descriptor-error"},
		{"no lengths", "\x00\x12\x34", other, "other descriptor-error"},
		{"short authority", "\x00\x12\x34\x0f\xa0\x05arpa", other, "other descriptor-error"},
		{"reserved ID", string(lwzPacket(0, 0xffff, 4000, "", one)), "\x2b\xff\xff", "other descriptor-error"},
		{"reserved bit", packet(0x04, "", one), other, "other descriptor-error"},
		{"size information", packet(0x02, "", ""), other, "other descriptor-error"},
		{"other information", packet(0x03, "", ""), other, "other descriptor-error"},
		{"version request", packet(0x01, "example.org", ""), versions, "versions"},
		{"version 1 of LWZ", packet(0x40, "", one), versions, "versions"},
		{"version 3 of LWZ", "\xc7\x12\x34", versions, "versions"},
		{"version 2 of IRIS", packet(0, "", strings.ReplaceAll(one, "iris1", "iris2")), versions, "versions"},
		{"no room for versions", string(lwzPacket(1, 0x1234, 200, "", "")), size, "size"},
		{"ancestor", packet(0, "ARPA.", one), xml, "active"},
		{"named authority", packet(0, "iris.example.net:715", one), xml, "active"},
		{"address as authority", packet(0, "[::1]:715", one), xml, "active"},
		{"foreign authority", packet(0, "example.net", one), other, "other authority-error"},
		{"authority below the zone", packet(0, "4.e164.arpa", one), other, "other authority-error"},
		{"longest authority", packet(0, strings.Repeat("%", 255), one), other, "other authority-error"},
		{"no payload", packet(0, "", ""), other, "other payload-error"},
		{"cut XML", packet(0, "", one[:len(one)-1]), other, "other payload-error"},
		{"DOCTYPE", packet(0, "", "<!DOCTYPE request>"+one), other, "other payload-error"},
		{"no search set", packet(0, "", `<request xmlns="`+irisURN+`iris1"/>`), other, "other payload-error"},
		{
			"a response as payload", packet(0, "", strings.ReplaceAll(one, "request", "response")), other, "other payload-error",
		},
		{"UTF-16BE", packet(0, "", irisUTF16(one, binary.BigEndian)), xml, "active"},
		{"UTF-16LE", packet(0, "", irisUTF16(one, binary.LittleEndian)), xml, "active"},
		{"deflated", packet(0x10, "", lwzDeflated(one, false)), xml, "active"},
		{"not really deflated", packet(0x10, "", one), other, "other payload-error"},
		{"deepest XML", packet(0, "", nested(32)), xml, "bagUnrecognized"},
		{"deeper XML", packet(0, "", nested(33)), other, "other payload-error"},
		{"largest packet", irisPadded(packet(0, "", one), 16384), xml, "active"},
		{"larger packet", irisPadded(packet(0, "", one), 16385), size, "size"},
		{"largest inflated", packet(0x10, "", lwzDeflated(irisPadded(one, 128<<10), false)), xml, "active"},
		{"larger inflated", packet(0x10, "", lwzDeflated(irisPadded(one, 128<<10+1), false)), other, "other payload-error"},
		{
			"most search sets", packet(0x18, "", lwzDeflated(dchkRepeated(256), false)), deflated,
			strings.Repeat("active ", 255) + "active",
		},
		{"more search sets", packet(0x18, "", lwzDeflated(dchkRepeated(257), false)), other, "other payload-error"},
		{"no compression without leave", packet(0x00, "", dchkRepeated(34)), size, "size"},
	} {
		reply := c.datagram(s.Address("lwz"), []byte(x.packet))
		c.expect(x.name, c.lwzPayload(reply), x.gist)
		if string(reply[:3]) != x.descriptor || bytes.Contains(reply, []byte("%")) && x.descriptor != deflated {
			t.Errorf("%s: %.200q, want the descriptor %q", x.name, reply, x.descriptor)
		}
	}
	info := c.lwzPayload(c.datagram(s.Address("lwz"), []byte(packet(1, "", ""))))
	if p, models := info.first("transferProtocol"), info.all("dataModel"); p.attr("protocolId") != "iris.lwz1" ||
		p.attr("requestSizeOctets") != "16392" ||
		len(models) != 2 || models[0].attr("protocolId") != irisURN+"dchk1" ||
		models[1].attr("protocolId") != irisURN+"ereg1" {
		t.Errorf("the versions are %s", info.Inner)
	}
	c.unanswered(s, []byte(packet(0x20, "", one)), "ignored")
	c.unanswered(s, []byte{0x2b}, "ignored")
}

func TestLWZSizesCountTheUDPHeader(t *testing.T) {
	s, c := irisStart(t)
	ask := func(header byte, limit, names int) []byte {
		return c.datagram(s.Address("lwz"), lwzPacket(header, 1, uint16(limit), "", dchkRepeated(names)))
	}
	needed := func(header byte, limit, names int) int {
		octets, err := strconv.Atoi(c.lwzPayload(ask(header, limit, names)).first("response").first("octets").Text)
		testenv.Must(t, err)
		return octets
	}
	for header, want := range map[byte]byte{0x00: 0x28, 0x08: 0x38} {
		size := needed(header, 0, 3)
		if reply := ask(header, size, 3); 8+len(reply) != size || reply[0] != want || needed(header, size-1, 3) != size {
			t.Errorf("header %#x: told %d octets, got %d with header %#x", header, size, 8+len(reply), reply[0])
		}
	}
	each := needed(0, 0, 2) - needed(0, 0, 1)
	most := 1 + (4000-needed(0, 0, 1))/each
	if ask(0, 65535, most)[0] != 0x28 || needed(0, 65535, most+1) <= 4000 {
		t.Errorf("the replies do not end at 4000 octets, or %d names", most)
	}
}

func TestLWZRateLimit(t *testing.T) {
	s, c := irisStart(t, "ratelimit 5")
	const sent = 60
	conn, began := c.dial("udp", s.Address("lwz")), time.Now()
	for i := range sent { // errors and IRIS-LW draw on the same allowance
		_, err := conn.Write([][]byte{lwzPacket(0, 1, 4000, "", dchkRepeated(1)), {0}, lwPacket(lwGetProfiles)}[i%3])
		testenv.Must(t, err)
	}
	var limited int
	testenv.Eventually(t, func() error {
		metrics := s.Metrics()
		limited = int(metrics.Sum("coredns_irislwz_requests_total", `outcome="limited"`))
		if metrics.Sum("coredns_irislwz_requests_total") != sent {
			return errors.New("not every packet is counted")
		}
		return nil
	})
	if passed := sent - limited; passed < 5 || float64(passed) > 5+5*time.Since(began).Seconds() ||
		irisDrain(conn) > passed {
		t.Errorf("%d of %d packets passed in %v", passed, sent, time.Since(began))
	}
	irisNeedsLoopbackNet(t)
	c.source = "127.0.1.1"
	c.expect("another network", c.lwz(s.Address("lwz"), dchkRepeated(1)), "active")
}

func irisNeedsLoopbackNet(t *testing.T) {
	conn, err := net.ListenPacket("udp", "127.0.1.1:0")
	if err != nil {
		t.Skip("this system's loopback has only one address")
	}
	conn.Close()
}

func TestLWZSurvivesGarbageInSilence(t *testing.T) {
	s, c := irisStart(t, "ratelimit 0")
	log, random := s.Log(), rand.New(rand.NewPCG(4, 993))
	for range 1000 {
		packet := lwzPacket(0x08, 1, 1500, "arpa", dchkRepeated(2))
		for range 1 + random.IntN(3) {
			packet[random.IntN(len(packet))] = byte(random.Uint32())
		}
		packet[0] &^= 0x20
		c.lwzPayload(c.datagram(s.Address("lwz"), packet[:len(packet)-random.IntN(2)*random.IntN(len(packet))]))
	}
	c.expect("afterwards", c.lwz(s.Address("lwz"), dchkRepeated(1)), "active")
	if strings.Contains(s.Log()[len(log):], "irislwz") {
		t.Error("bad packets are logged")
	}
}

// A connected socket takes replies only from the address that it asked.
func TestLWZRepliesFromTheAddressAsked(t *testing.T) {
	t.Parallel()
	irisNeedsLoopbackNet(t)
	s := testenv.Start(t, testenv.Block("e164.arpa", "enum db", "irislwz [::]:@lwz@ {", "from 127.0.0.0/8", "}"),
		irisFiles())
	c := newIRISTester(t)
	c.source = "127.0.0.1"
	for _, host := range []string{"127.0.0.1", "127.0.0.9", "127.8.8.8"} {
		c.expect(host, c.lwz(fmt.Sprint(host, ":", s.Port("lwz")), dchkRepeated(1)), "active")
	}
}
