package test

import (
	"encoding/hex"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/testenv"
)

const lwGetProfiles = `<getProfiles xmlns="` + irisURN + `iris-lw1"/>`

func lwRequest(attributes, request string) string {
	return `<lwRequest xmlns="` + irisURN + `iris-lw1"` + attributes + ">" + request + "</lwRequest>"
}

func lwExpectProfiles(t *testing.T, holder *irisNode) {
	t.Helper()
	if p := holder.all("profile"); len(p) != 2 || p[0].Text != "http://iana.org/beep/iris1/dchk1" ||
		p[1].Text != "http://iana.org/beep/iris1/ereg1" {
		t.Errorf("the profiles are %q", holder.Inner)
	}
}

func TestLWPacketOfTheDraft(t *testing.T) {
	draft := testenv.Read(t, testenv.Shared(t, "specs", "draft-newton-iris-lightweight-00.txt"))
	s, c := irisStart(t)
	var packet []byte
	for _, line := range regexp.MustCompile(`0000:0\w\w0 +(.*)`).FindAllStringSubmatch(draft, -1) {
		octets, err := hex.DecodeString(strings.Join(strings.Fields(line[1]), ""))
		testenv.Must(t, err)
		packet = append(packet, octets...)
	}
	if len(packet) != 284 {
		t.Fatalf("the dump has %d octets", len(packet))
	}
	lwExpectProfiles(t, c.lwPayload(c.datagram(s.Address("lwz"), packet)).first("error")) // it asks for dreg1
}

func TestLWRequests(t *testing.T) {
	s, c := irisStart(t, "ratelimit 0")
	ask := func(document string) *irisNode { return c.lwPayload(c.datagram(s.Address("lwz"), lwPacket(document))) }
	one := dchkRequest(irisNumber)
	profiles := ask(lwGetProfiles)
	c.expect("getProfiles", profiles, "profiles")
	lwExpectProfiles(t, profiles)
	lwExpectProfiles(t, ask(lwRequest("",
		irisRequest(irisLookup("dchk1", "iris", "id"), `<find xmlns="`+irisURN+`dreg1"/>`))).first("error"))
	lwExpectProfiles(t, ask(lwRequest("", strings.ReplaceAll(one, "iris1", "iris2"))).first("error"))
	c.expect("no length", ask(lwRequest("", one)), "active")
	c.expect("any length", ask(lwRequest(` length="99999999999999999999"`, one)), "active")
	c.expect("largest inflated", ask(irisPadded(lwRequest("", one), 128<<10)), "active")

	// The extra field of gzip pads a packet.
	padded := func(size int) []byte {
		packet := lwPacket(lwRequest("", one))
		packet[3] |= 0x04
		extra := size - len(packet) - 2
		return []byte(string(packet[:10]) + string([]byte{byte(extra), byte(extra >> 8)}) + strings.Repeat("x", extra) +
			string(packet[10:]))
	}
	c.expect("largest packet", c.lwPayload(c.datagram(s.Address("lwz"), padded(16384))), "active")
	c.unanswered(s, padded(16385), "too_large")
	c.unanswered(s, lwPacket(lwGetProfiles)[:30], "malformed")
	for document, outcome := range map[string]string{
		irisPadded(lwRequest("", one), 128<<10+1): "malformed",
		"<!DOCTYPE a>" + lwGetProfiles:            "malformed",
		lwRequest(` length="0"`, one):             "malformed",
		lwRequest("", ""):                         "malformed",
		lwRequest("", dchkRepeated(257)):          "malformed",

		`<lwResponse xmlns="` + irisURN + `iris-lw1"/>`: "ignored",
	} {
		c.unanswered(s, lwPacket(document), outcome)
	}
}

func TestLWLength(t *testing.T) {
	s, c := irisStart(t, "ratelimit 0")
	var names []string
	ask := func(attributes string) (reply []byte, needed int) {
		reply = c.datagram(s.Address("lwz"), lwPacket(lwRequest(attributes, dchkRequest(names...))))
		needed, _ = strconv.Atoi(c.lwPayload(reply).first("error").first("length").Text)
		return reply, needed
	}
	for i := range 40 {
		// Only names that are found come back, and their letter case does not compress.
		names = append(names, irisNumber[:16]+[]string{"e", "E"}[i&1]+"164."+
			[]string{"arpa", "ARPA", "Arpa", "aRPa", "arPA"}[i%5], "x", fmt.Sprint(i, ".e164.arpa"), "-.")
		_, size := ask(` length="1"`)
		if reply, needed := ask(""); size <= 512 && len(reply) != size || size > 512 && needed != size {
			t.Fatalf("without a length, a response of %d octets gives %d octets that ask for %d", size, len(reply), needed)
		}
		if size > 512 {
			reply, _ := ask(fmt.Sprintf(` length="%d"`, size))
			if _, needed := ask(fmt.Sprintf(` length="%d"`, size-1)); len(reply) != size || needed != size || i == 0 {
				t.Errorf("round %d: %d octets are sent and %d asked for, want %d", i, len(reply), needed, size)
			}
			return
		}
	}
	t.Error("no response was over 512 octets")
}
