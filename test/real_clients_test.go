package test

import (
	"bytes"
	"compress/flate"
	"compress/zlib"
	"fmt"
	"io"
	"regexp"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
)

// Asterisk matches a rule against the number as the dial plan gives it, often without the plus sign.
func TestDigitsRuleTakesANumberWithoutPlus(t *testing.T) {
	t.Parallel()
	table := "numbers blocks.csv {\nnaptr 100 10 E2U+sip sip:{digits}@{host};n={e164}\n}"
	s := testenv.Start(t, testenv.Block(liveOrigin, liveEnum(table)),
		testenv.Files{"db": liveTop, "blocks.csv": liveBlocks})
	served := s.Query(liveUser("6641001"), dns.TypeNAPTR).Answer[0].(*dns.NAPTR).Regexp
	parts := strings.Split(strings.ReplaceAll(served, `\\`, `\`), "!")
	for _, number := range []string{"+436641001", "436641001"} {
		got := regexp.MustCompilePOSIX(parts[1]).ReplaceAllString(number, strings.ReplaceAll(parts[2], `\1`, "${1}"))
		if want := "sip:436641001@block;n=+436641001"; got != want {
			t.Errorf("%s makes %s of %s, want %s", served, got, number, want)
		}
	}
}

func TestLWZRepliesInTheWrappingOfTheRequest(t *testing.T) {
	s, c := irisStart(t, "ratelimit 0")
	request := dchkRepeated(30)
	conn := c.dial("udp", s.Address("lwz"))
	for _, wrapped := range []bool{true, false, true} {
		_, err := conn.Write(lwzPacket(0x18, 0x1234, 1500, "e164.arpa", lwzDeflated(request, wrapped)))
		testenv.Must(t, err)
		reply := make([]byte, 4000)
		size, err := conn.Read(reply)
		testenv.Must(t, err)
		payload := bytes.NewReader(reply[3:size])
		reader := flate.NewReader(payload)
		if wrapped {
			reader, err = zlib.NewReader(payload)
			testenv.Must(t, err)
		}
		document, err := io.ReadAll(reader)
		if count := bytes.Count(document, []byte("<active")); err != nil || count != 30 {
			t.Errorf("wrapped %t: got %d results, %v", wrapped, count, err)
		}
	}
}

func realClientsCheck(t *testing.T, text string, args ...string) testenv.Result {
	dir := testenv.Dir(t, testenv.Files{"db": text, "Corefile": liveOrigin + " {\nenum db\n}\n"})
	return testenv.Run(t, dir, append([]string{"check"}, args...)...)
}

func TestCheckSaysWhatAHoleAnswers(t *testing.T) {
	t.Parallel()
	for blocker, want := range map[string]int{"1.*.2": dns.RcodeSuccess, "1.2": dns.RcodeNameError} {
		text := liveTop + "* " + liveRule("all") + "\n" + blocker + " " + liveRule("one") + "\n"
		says := map[int]string{dns.RcodeSuccess: "gets an empty answer", dns.RcodeNameError: "gets NXDOMAIN"}[want]
		cliSays(t, realClientsCheck(t, text), 0, "+4320 "+says)
		s := testenv.Start(t, testenv.Block(liveOrigin, "enum db"), testenv.Files{"db": text})
		if reply := s.Query(liveUser("20"), dns.TypeNAPTR); reply.Rcode != want || len(reply.Answer) > 0 {
			t.Errorf("beside %s the server answers %v", blocker, reply)
		}
	}
}

func TestCheckKnowsRealClients(t *testing.T) {
	t.Parallel()
	large := liveTop
	for i := range 40 {
		large += "1.2 " + liveRule(fmt.Sprint("a-host-with-a-long-name-", i)) + "\n"
	}
	cliSays(t, realClientsCheck(t, large, "-strict"), 1, "db:4: warning", "2,048 Yate")

	// These are right by the RFCs and common, so they do not fail a strict check.
	valid := strings.Replace(liveTop, "$TTL 60", "$TTL 1d", 1)
	valid = strings.Replace(valid, "86400 60", "86400 86400", 1) + "carrier BLR 3\n1.carrier.2 " + liveRule("a") + "\n" +
		`1.3 NAPTR 1 1 u E2U+sip "!^\\+43(.*)$!sip:\\1@b!" .` + "\n"
	cliSays(t, realClientsCheck(t, valid, "-strict"), 0, "db:6: note: +4331: Asterisk",
		"db:2: note: a resolver that applies RFC 8020", "db:5: note: Asterisk does not find", "0 warnings")
	if quiet := realClientsCheck(t,
		liveTop+"carrier BLR 2\n1.carrier "+liveRule("a")+"\n"); strings.Contains(quiet.Stdout, "note") {
		t.Error(quiet)
	}
}
