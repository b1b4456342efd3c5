package testenv

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// Client asks one DNS server, and ends the test if no reply comes.
type Client struct {
	Addr string

	test testing.TB
}

// At returns a client of the server at address.
func At(t testing.TB, address string) Client { return Client{Addr: address, test: t} }

// Name returns the domain name of a number's digits under suffix.
func Name(number, suffix string) string {
	name := dns.Fqdn(suffix)
	for _, c := range number {
		if c >= '0' && c <= '9' {
			name = string(c) + "." + name
		}
	}
	return name
}

// Question returns a query with no EDNS and no wish for recursion.
func Question(name string, qtype uint16) *dns.Msg {
	query := new(dns.Msg).SetQuestion(dns.Fqdn(name), qtype)
	query.RecursionDesired = false
	return query
}

// Exchange sends a query over "udp" or "tcp" and returns the reply as it is.
func (c Client) Exchange(network string, query *dns.Msg) *dns.Msg {
	c.test.Helper()
	client := dns.Client{Net: network, Timeout: 3 * time.Second, UDPSize: dns.MaxMsgSize}
	var err error
	for range 5 {
		var reply *dns.Msg
		if reply, _, err = client.Exchange(query, c.Addr); err == nil {
			return reply
		}
		time.Sleep(100 * time.Millisecond)
	}
	c.test.Fatalf("asking %s over %s for %v: %v", c.Addr, network, query.Question, err)
	return nil
}

// Query asks as a stub resolver does: over UDP, and again over TCP if need be.
func (c Client) Query(name string, qtype uint16) *dns.Msg {
	c.test.Helper()
	if reply := c.Exchange("udp", Question(name, qtype)); !reply.Truncated {
		return reply
	}
	return c.Exchange("tcp", Question(name, qtype))
}

// Data returns the sorted data, in master file form, of the answer's records of type qtype.
func (c Client) Data(name string, qtype uint16) []string {
	c.test.Helper()
	var data []string
	for _, rr := range c.Query(name, qtype).Answer {
		if rr.Header().Rrtype == qtype {
			data = append(data, strings.SplitN(rr.String(), "\t", 5)[4])
		}
	}
	slices.Sort(data)
	return data
}

// Has returns an error unless name has one record of type qtype for each of
// parts, in sorted order, that contains it. No parts means no such record.
func (c Client) Has(name string, qtype uint16, parts ...string) error {
	c.test.Helper()
	if data := c.Data(name, qtype); !slices.EqualFunc(data, parts, strings.Contains) {
		return fmt.Errorf("%s %v at %s is %q, want %q", name, dns.Type(qtype), c.Addr, data, parts)
	}
	return nil
}

// Expect ends the test unless Has holds now.
func (c Client) Expect(name string, qtype uint16, parts ...string) {
	c.test.Helper()
	Must(c.test, c.Has(name, qtype, parts...))
}

// WaitFor waits until Has holds.
func (c Client) WaitFor(name string, qtype uint16, parts ...string) {
	c.test.Helper()
	Eventually(c.test, func() error { return c.Has(name, qtype, parts...) })
}

// Serial returns the serial of a zone, once the server has it.
func (c Client) Serial(origin string) uint32 {
	c.test.Helper()
	var serial uint32
	Eventually(c.test, func() (err error) {
		serial, err = daemon.Serial(c.Addr, origin)
		return err
	})
	return serial
}

// Transfer sends an AXFR or IXFR query, signed if key is set, and returns all the records.
func (c Client) Transfer(query *dns.Msg, key *daemon.Key) ([]dns.RR, error) {
	transfer := dns.Transfer{ReadTimeout: Patience}
	if key != nil {
		transfer.TsigSecret = map[string]string{key.Name: key.Secret}
		query.SetTsig(key.Name, dns.HmacSHA256, 300, time.Now().Unix())
	}
	envelopes, err := transfer.In(query, c.Addr)
	if err != nil {
		return nil, err
	}
	var records []dns.RR
	for envelope := range envelopes {
		records, err = append(records, envelope.RR...), envelope.Error
	}
	return records, err
}

// Section returns records as sorted lines, without OPT and TSIG, and with owners in lower case.
func Section(records []dns.RR) string {
	var lines []string
	for _, rr := range records {
		if rrtype := rr.Header().Rrtype; rrtype != dns.TypeOPT && rrtype != dns.TypeTSIG {
			owner, rest, _ := strings.Cut(rr.String(), "\t")
			lines = append(lines, strings.ToLower(owner)+"\t"+rest+"\n")
		}
	}
	slices.Sort(lines)
	return strings.Join(lines, "")
}

// Essence returns as text what any two authoritative servers must agree on:
// the code, the flags, the answer, and a denial's or a referral's authority.
func Essence(reply *dns.Msg) string {
	text := fmt.Sprintf("%s aa=%t tc=%t\n%s", dns.RcodeToString[reply.Rcode], reply.Authoritative, reply.Truncated,
		Section(reply.Answer))
	if len(reply.Answer) == 0 {
		text += "authority:\n" + Section(reply.Ns)
	}
	return text
}

// SameAnswer returns an error unless two servers give a question replies of one Essence.
func SameAnswer(a, b Client, name string, qtype uint16) error {
	a.test.Helper()
	if first, second := Essence(a.Query(name, qtype)), Essence(b.Query(name, qtype)); first != second {
		return fmt.Errorf("%s %v differs\n%s says %s%s says %s", name, dns.Type(qtype), a.Addr, first, b.Addr, second)
	}
	return nil
}
