package test

import (
	"compress/gzip"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
)

// A ferretTest is a zone of the Ferret dataset, with what BIND, NSD, Knot and PowerDNS reply.
type ferretTest struct {
	ID      string
	Zone    string
	Queries []struct {
		Name, Type string
		Expected   map[string]ferretReply // The key lists the servers that gave this reply.
	}
}

type ferretReply struct {
	Answer    []string `json:"an"`
	Authority []string `json:"ns"`
	Rcode     string
	Flags     string
}

// ferretBatch is how many zones one process serves, each on a loopback address of its own.
const ferretBatch = 200

func readFerret(t *testing.T) (valid []ferretTest) {
	file, err := os.Open(testenv.Shared(t, "data", "ferret", "tests.jsonl.gz"))
	testenv.Must(t, err)
	defer file.Close()
	text, err := gzip.NewReader(file)
	testenv.Must(t, err)
	for lines := json.NewDecoder(text); lines.More(); {
		var test ferretTest
		testenv.Must(t, lines.Decode(&test))
		if strings.HasPrefix(test.ID, "valid") {
			valid = append(valid, test)
		}
	}
	return valid
}

func (r ferretReply) message(t *testing.T) *dns.Msg {
	parse := func(lines []string) (records []dns.RR) {
		for _, line := range lines {
			rr, err := dns.NewRR(line)
			testenv.Must(t, err)
			records = append(records, rr)
		}
		return records
	}
	m := &dns.Msg{Answer: parse(r.Answer), Ns: parse(r.Authority)}
	m.Rcode = dns.StringToRcode[r.Rcode]
	m.Authoritative = strings.Contains(r.Flags, "AA")
	m.Truncated = strings.Contains(r.Flags, "TC")
	return m
}

// check returns an error unless each reply is one that some other server gives.
func (test ferretTest) check(t *testing.T, server testenv.Client, network string) error {
	for _, query := range test.Queries {
		got := testenv.Essence(server.Exchange(network, testenv.Question(query.Name, dns.StringToType[query.Type])))
		var others []string
		for _, reply := range query.Expected {
			others = append(others, testenv.Essence(reply.message(t)))
		}
		if !slices.Contains(others, got) {
			return fmt.Errorf("%s, %s %s over %s:\n%sours is %sand the others' are %s",
				test.ID, query.Name, query.Type, network, test.Zone, got, strings.Join(others, ""))
		}
	}
	return nil
}

// Over UDP the fast path answers, and over TCP the plugin chain.
func TestFerret(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	tests := readFerret(t)
	if len(tests) < 12_000 {
		t.Fatalf("the dataset has only %d valid tests", len(tests))
	}
	if testenv.UnderRaceDetector() {
		// All zones would take seven minutes. They are about answers, which the run without -race checks.
		tests = tests[:5*ferretBatch]
	}
	for batch := range slices.Chunk(tests, ferretBatch) {
		t.Run("", func(t *testing.T) {
			t.Parallel()
			checkFerretBatch(t, batch)
		})
	}
}

// checkFerretBatch serves each test's zone on an address of its own, all from one process.
func checkFerretBatch(t *testing.T, batch []ferretTest) {
	host := func(i int) string { return fmt.Sprintf("127.1.%d.%d", i/250, 1+i%250) }
	var corefile strings.Builder
	files := testenv.Files{}
	for i, test := range batch {
		files[fmt.Sprint(i)] = test.Zone
		origin, _, _ := strings.Cut(test.Zone, " ")
		fmt.Fprintf(&corefile, ".:@dns@ {\nbind %s\nenum %d %s {\nreload 0\nfastpath\n}\n}\n", host(i), i, origin)
	}
	server := testenv.Start(t, corefile.String(), files)
	for i, test := range batch {
		client := testenv.At(t, fmt.Sprint(host(i), ":", server.Port("dns")))
		for _, network := range []string{"udp", "tcp"} {
			if err := test.check(t, client, network); err != nil {
				t.Error(err)
			}
		}
	}
}
