package test

import (
	"fmt"
	"math/rand/v2"
	"net"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/iris/lwz"
	"github.com/dialtree/dialtree/internal/load/postgres/pgtest"
	"github.com/dialtree/dialtree/internal/testenv"
)

const clientsTwo = "clients {\nclient alpha " + clientsAlpha + "\nclient beta " + clientsBeta + "\nothers allow\n}"

// clientsTable is a number table with a column of hosts for strangers, for alpha and for beta.
type clientsTable struct {
	text  string
	lines map[string][]string // They go by client, and those of "" have no `for`.
}

func clientsRandomTable(random *rand.Rand) clientsTable {
	// The first row lets each line publish something.
	table := clientsTable{text: "number,prefix,first,last,h,halpha,hbeta\n+499,,,,x,x,x\n", lines: map[string][]string{}}
	for range 12 {
		stem := fmt.Sprintf("+4%d%d", random.IntN(3), random.IntN(3))[:3+random.IntN(2)]
		table.text += []string{stem + "1,,,", "," + stem + ",,", ",," + stem + "0," + stem + "2"}[random.IntN(3)]
		for range 3 {
			table.text += []string{",", ",", ",x", ",y"}[random.IntN(4)]
		}
		table.text += "\n"
	}
	for _, client := range []string{"", "alpha", "beta"} {
		for i := range random.IntN(3) {
			line := fmt.Sprintf("naptr 10 %d E2U+sip sip:{e164}@{h%s}.%[2]sexample", i, client)
			table.lines[client] = append(table.lines[client], line)
		}
	}
	return table
}

// shared returns the table's directive with all its lines.
func (table clientsTable) shared(file string) string {
	lines := slices.Clone(table.lines[""])
	for _, client := range []string{"alpha", "beta"} {
		for _, line := range table.lines[client] {
			lines = append(lines, line+" for "+client)
		}
	}
	return clientsNumbers(file, lines)
}

// alone returns the directive that a server would have which served only that client.
func (table clientsTable) alone(file, client string) string {
	if own := table.lines[client]; len(own) > 0 {
		return clientsNumbers(file, own)
	}
	return clientsNumbers(file, table.lines[""])
}

func clientsNumbers(file string, lines []string) string {
	if len(lines) == 0 {
		return ""
	}
	return "numbers " + file + " {\n" + strings.Join(lines, "\n") + "\n}\n"
}

// clientsEssence is all of a reply that does not depend on the clock. It checks the answer's signature.
func clientsEssence(t *testing.T, reply *dns.Msg, key *dns.DNSKEY) string {
	for _, section := range []*[]dns.RR{&reply.Answer, &reply.Ns} {
		isSignature := func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeRRSIG }
		if at := slices.IndexFunc(*section, isSignature); at > 0 && section == &reply.Answer {
			testenv.Must(t, reply.Answer[at].(*dns.RRSIG).Verify(key, reply.Answer[:at]))
		}
		*section = slices.DeleteFunc(*section, isSignature)
		for _, rr := range *section {
			rr.Header().Ttl = 0 // A cache counts it down.
		}
	}
	return testenv.Essence(reply)
}

func TestNoReplyToAClientDependsOnAnothersLines(t *testing.T) {
	t.Parallel()
	names := []string{"4"}
	for i := 0; len(names[i]) < 4; i++ {
		names = append(names, names[i]+"0", names[i]+"1", names[i]+"2")
	}
	for seed, plugins := range []string{"", "log . {\nclass error\n}", "cache", "cache\ndnssec {\nkey file Ktest\n}"} {
		t.Run(strings.Join(regexp.MustCompile("log|cache|dnssec").FindAllString(plugins, -1), " "), func(t *testing.T) {
			t.Parallel()
			random := rand.New(rand.NewPCG(uint64(seed), 1))
			key := &dns.DNSKEY{
				Hdr: dns.RR_Header{Name: "test.", Rrtype: dns.TypeDNSKEY, Class: dns.ClassINET}, Flags: 257, Protocol: 3,
				Algorithm: dns.ECDSAP256SHA256,
			}
			private, err := key.Generate(256)
			testenv.Must(t, err)
			files := testenv.Files{"db": dnsTop, "Ktest.key": key.String(), "Ktest.private": key.PrivateKeyString(private)}
			tables := map[string]string{}
			for _, file := range []string{"1.csv", "2.csv", "3.csv"} {
				table := clientsRandomTable(random)
				files[file] = table.text
				tables["dns"] += table.shared(file)
				for _, client := range []string{"alpha", "beta", "others"} {
					tables[client] += table.alone(file, client)
				}
			}
			var corefile string
			for port, numbers := range tables {
				corefile += fmt.Sprintf("test:@%s@ {\nbind 127.0.0.1\n%s\n%s\n%s\n}\n", port, clientsTwo, plugins, dnsEnum(numbers))
			}
			s := testenv.Start(t, corefile, files)
			for _, digits := range names {
				for client, source := range map[string]string{
					"alpha": clientsAlpha, "beta": clientsBeta, "others": clientsStranger,
				} {
					qtype := []uint16{dns.TypeNAPTR, dns.TypeNAPTR, dns.TypeA}[random.IntN(3)]
					query := testenv.Question(testenv.Name(digits, "test"), qtype).SetEdns0(1232, true)
					got := clientsEssence(t, clientsAsk(t, "udp", source, s.Addr, query), key)
					if want := clientsEssence(t, clientsAsk(t, "udp", source, s.Address(client), query), key); got != want {
						t.Fatalf("for %v, %s gets\n%sin place of\n%s%s", query.Question, client, got, want, corefile)
					}
				}
			}
		})
	}
}

const clientsLines = "naptr 10 10 E2U+sip sip:{e164}@{host}\nnaptr 10 10 E2U+sip sip:{e164}@{private} for alpha\n"

var clientsLineFiles = testenv.Files{
	"db": dnsTop, "t.csv": "number,host,private\n+431,public,hidden\n+432,,hidden\n+433,,hidden\n",
}

// clientsDCHK looks names up in one request over IRIS-LWZ. It returns "" if no reply comes in time.
func clientsDCHK(t *testing.T, source, address string, patience time.Duration, names ...string) string {
	payload := `<request xmlns="urn:ietf:params:xml:ns:iris1">`
	for _, name := range names {
		payload += `<searchSet><lookupEntity registryType="dchk1" entityClass="domain-name" entityName="` + name +
			`"/></searchSet>`
	}
	request := lwz.Request{MaxResponse: 4000, Authority: "test", Payload: []byte(payload + "</request>")}
	packet, err := request.Append(nil)
	testenv.Must(t, err)
	conn := clientsDial(t, "udp", source, address).Conn.(*net.UDPConn)
	_, err = conn.Write(packet)
	testenv.Must(t, err)
	testenv.Must(t, conn.SetReadDeadline(time.Now().Add(patience)))
	reply := make([]byte, 4096)
	size, _ := conn.Read(reply)
	return string(reply[:size])
}

func TestTransfersAndIRISSeeOnlyTheLinesWithoutFor(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, testenv.Block("test", clientsTwo, "transfer {\nto *\n}", "irislwz 127.0.0.1:@iris@",
		dnsEnum("numbers t.csv {\n"+clientsLines+"}")), clientsLineFiles)
	transfer := clientsAsk(t, "tcp", clientsAlpha, s.Addr, new(dns.Msg).SetAxfr("test.")).String()
	if !strings.Contains(transfer, "@public") || strings.Contains(transfer, "hidden") {
		t.Errorf("the transfer is %s", transfer)
	}
	if reply := clientsDCHK(t, clientsAlpha, s.Address("iris"), testenv.Patience, "2.3.4.test"); !strings.Contains(reply,
		"nameNotFound") {
		t.Errorf("IRIS says %s", reply)
	}
	for source, want := range map[string]string{clientsAlpha: "@hidden", clientsBeta: "@public", "127.1": "not an IP"} {
		result := testenv.Run(t, s.Dir, "lookup", "-server", s.Addr, "-apex", "test", "-source", source, "+431")
		if !strings.Contains(result.String(), want) {
			t.Errorf("lookup from %s: %v", source, result)
		}
	}
	counts := regexp.MustCompile(`(?m)^test\. +\(user\) +1 (.*\n)+alpha +test\. +\(user\) +3 +0$`)
	if result := testenv.Run(t, s.Dir, "check"); !counts.MatchString(result.Stdout) {
		t.Errorf("check says %v", result)
	}
}

func TestClientsHaveTheSameRightsInIRIS(t *testing.T) {
	t.Parallel()
	const clients = "clients {\nclient alpha " + clientsAlpha + "\nclient beta " + clientsBeta + " rate 1\nothers drop\n}"
	s := testenv.Start(t, testenv.Block("test", dnsPrometheus, clients, dnsEnum(),
		"irislwz 127.0.0.1:@iris@ {\nxpc 127.0.0.1:@xpc@\n}"), fastpathFiles)
	clientsDCHK(t, clientsAlpha, s.Address("iris"), testenv.Patience, "1.test", "2.test", "1.test")
	clientsAwaitCount(t, s, "alpha", "found", 2)
	clientsAwaitCount(t, s, "alpha", "not_found", 1)
	reply := clientsDCHK(t, clientsBeta, s.Address("iris"), testenv.Patience, "1.test", "1.test", "1.test")
	if limited := strings.Count(reply, "<iris:limitExceeded"); limited == 0 ||
		limited != clientsCount(s, "beta", "limited") {
		t.Errorf("over its rate, the client gets %s", reply)
	}
	if reply := clientsDCHK(t, clientsStranger, s.Address("iris"), 300*time.Millisecond, "1.test"); reply != "" {
		t.Errorf("a stranger gets %s", reply)
	}
	stream := clientsDial(t, "tcp", clientsStranger, s.Address("xpc")).Conn
	if size, err := stream.Read(make([]byte, 1)); size > 0 || err == nil {
		t.Error("a stranger gets a reply over XPC")
	}
	clientsAwaitCount(t, s, "others", "refused", 2)
}

func TestAnUnknownClientsNameIsAFault(t *testing.T) {
	t.Parallel()
	numbers := dnsEnum("numbers t.csv {\n" + clientsLines + "}")
	for _, clients := range []string{"", "clients {\nclient Alpha ::1\n}"} {
		s := testenv.New(t, testenv.Block("test", clients, numbers), clientsLineFiles)
		for _, output := range []string{s.StartRefused(), testenv.Run(t, s.Dir, "check").String()} {
			if !strings.Contains(output, `the client "alpha" is unknown`) {
				t.Errorf("with %q: %s", clients, output)
			}
		}
	}
}

func TestLinesForClientsFollowPostgreSQL(t *testing.T) {
	t.Parallel()
	if pgtest.Programs() == "" {
		testenv.Unavailable(t, "PostgreSQL is not installed")
	}
	cluster, err := pgtest.New("fsync=off")
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, cluster.Remove()) })
	testenv.Must(t, cluster.Exec("postgres", "CREATE TABLE t (number text, host text, private text); "+
		"INSERT INTO t VALUES ('+431x', 'block', 'own-block'), ('+4311', 'public', NULL)"))
	url := cluster.URL(pgtest.Owner, "postgres")
	if psql := testenv.Exec(t, "", testenv.Run(t, "", "sql", "t").Stdout, "psql", "-X", url); psql.Status != 0 {
		t.Fatal(psql)
	}
	s := testenv.Start(t, testenv.Block("test", clientsTwo,
		dnsEnum("state state", "numbers "+url+" {\ntable t\n"+clientsLines+"}")), clientsLineFiles)
	await := func(routes map[string]string) {
		t.Helper()
		testenv.Eventually(t, func() error {
			for source, want := range routes {
				if reply := clientsAsk(t, "udp", source, s.Addr, clientsQuery("1.1.3.4.test")); len(reply.Answer) != 1 ||
					!strings.Contains(reply.String(), want) {
					return fmt.Errorf("%s gets %v", source, reply)
				}
			}
			return nil
		})
	}
	await(map[string]string{clientsAlpha: "@own-block!", clientsBeta: "@public!"})
	testenv.Must(t, cluster.Exec("postgres", "UPDATE t SET host = NULL, private = 'hidden' WHERE number = '+4311'"))
	await(map[string]string{clientsAlpha: "@hidden!", clientsBeta: "@block!"})
	s.Restart()
	await(map[string]string{clientsAlpha: "@hidden!", clientsBeta: "@block!"})
}
