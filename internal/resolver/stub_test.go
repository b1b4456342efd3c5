package resolver

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
)

// reply is what a script says to one question. The answer lacks its owner.
type reply struct {
	rcode             int
	answer, authority string
	edit              func(query, reply *dns.Msg) (send bool)
}

// script is a server for the replies that no sound one gives. Unlisted questions get NXDOMAIN.
type script struct {
	address string
	mutex   sync.Mutex
	asked   []string
}

func startScript(t *testing.T, replies map[string]reply) *script {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	testenv.Must(t, err)
	s := &script{address: conn.LocalAddr().String()}
	records := func(text string) []dns.RR {
		rr, err := dns.NewRR(text)
		if err != nil {
			t.Error(err)
		}
		return []dns.RR{rr}
	}
	started := make(chan struct{})
	server := &dns.Server{PacketConn: conn, NotifyStartedFunc: func() { close(started) }}
	server.Handler = dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		s.mutex.Lock()
		defer s.mutex.Unlock()
		name := query.Question[0].Name
		key := fmt.Sprint(name, " ", dns.Type(query.Question[0].Qtype))
		s.asked = append(s.asked, key)
		r, listed := replies[key]
		if !listed {
			r = reply{rcode: dns.RcodeNameError, authority: ". SOA a. b. 1 1 1 1 1"}
		}
		msg := new(dns.Msg).SetRcode(query, r.rcode)
		if r.answer != "" {
			msg.Answer = records(name + " " + r.answer)
		}
		if r.authority != "" {
			msg.Ns = records(r.authority)
		}
		if r.edit == nil || r.edit(query, msg) {
			_ = w.WriteMsg(msg)
		}
	})
	go func() { _ = server.ActivateAndServe() }()
	<-started
	t.Cleanup(func() { _ = server.Shutdown() })
	return s
}

func (s *script) questions() []string {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return slices.Clone(s.asked)
}

func stubOf(servers ...*script) *Stub {
	stub := &Stub{Timeout: testenv.Patience}
	for _, s := range servers {
		stub.Servers = append(stub.Servers, s.address)
	}
	return stub
}

func editing(edit func(reply *dns.Msg)) func(_, _ *dns.Msg) bool {
	return func(_, reply *dns.Msg) bool {
		edit(reply)
		return true
	}
}

func TestQueryTellsAbsenceFromFailure(t *testing.T) {
	recursive := editing(func(m *dns.Msg) { m.RecursionAvailable = true })
	for name, test := range map[string]struct {
		reply reply
		want  string
	}{
		"bare denial of a resolver": {reply{edit: recursive}, "a.test. has no TXT record"},
		"bare NXDOMAIN":             {reply{rcode: dns.RcodeNameError, edit: recursive}, "a.test. does not exist"},
		"lame":                      {reply{}, "error: neither holds"},
		"lame NXDOMAIN":             {reply{rcode: dns.RcodeNameError}, "error: neither holds"},
		"SOA of another zone":       {reply{authority: "other. SOA a. b. 1 1 1 1 1"}, "error: neither holds"},
		"upward referral":           {reply{authority: ". NS a.root.", edit: recursive}, "error: only refers"},
		"server failure":            {reply{rcode: dns.RcodeServerFailure}, "error: SERVFAIL"},
		"other type":                {reply{answer: "A 192.0.2.1"}, "error: only other names or types"},
		"other question": {
			reply{answer: `TXT "x"`, edit: editing(func(m *dns.Msg) { m.Question[0].Name = "b." })}, "error: another question",
		},
		"NXDOMAIN beyond the zone": {
			reply{rcode: dns.RcodeNameError, answer: "CNAME b.other.", authority: "test. SOA a. b. 1 1 1 1 1"}, "1 found",
		},
		"DNAME without its CNAME": {reply{answer: "DNAME moved.", edit: editing(func(m *dns.Msg) {
			m.Answer[0].Header().Name = "test."
		})}, "a.moved. does not exist"},
		"no EDNS": {reply{answer: `TXT "x"`, edit: func(query, m *dns.Msg) bool {
			if query.IsEdns0() != nil {
				m.Rcode, m.Answer, m.Question = dns.RcodeFormatError, nil, nil
			}
			return true
		}}, "1 found"},
	} {
		stub := stubOf(startScript(t, map[string]reply{"a.test. TXT": test.reply, "b.other. TXT": {answer: `TXT "x"`}}))
		answer, err := stub.Query(t.Context(), "a.test.", dns.TypeTXT)
		got := answer.absence(dns.TypeTXT)
		if len(answer.Records) > 0 {
			got = fmt.Sprint(len(answer.Records), " found")
		}
		text, wantError := strings.CutPrefix(test.want, "error: ")
		if (err != nil) != wantError || wantError && !strings.Contains(err.Error(), text) || !wantError && got != text {
			t.Errorf("%s: got %s, %v; want %s", name, got, err, test.want)
		}
	}
}

func TestNextServerIsAsked(t *testing.T) {
	serverWith := func(r reply) *script { return startScript(t, map[string]reply{"a. TXT": r}) }
	failing, refusing := serverWith(reply{rcode: dns.RcodeServerFailure}), serverWith(reply{rcode: dns.RcodeRefused})
	answer, err := stubOf(failing, refusing, serverWith(reply{answer: `TXT "x"`})).Query(t.Context(), "a.", dns.TypeTXT)
	if err != nil || len(answer.Records) != 1 {
		t.Errorf("got %v, %v", answer, err)
	}
	if _, err := stubOf(failing, refusing).Query(t.Context(), "a.", dns.TypeTXT); err == nil ||
		errors.Is(err, ErrNotServed) {
		t.Errorf("the refusal hides the failure: %v", err)
	}
}

func TestSilentServerIsAskedAgain(t *testing.T) {
	server := startScript(t, map[string]reply{"a. TXT": {edit: func(_, _ *dns.Msg) bool { return false }}})
	stub := stubOf(server)
	stub.Timeout = 200 * time.Millisecond
	if _, err := stub.Query(t.Context(), "a.", dns.TypeTXT); !errors.Is(err, ErrSilent) {
		t.Errorf("got %v", err)
	}
	testenv.Eventually(t, func() error {
		if asked := server.questions(); len(asked) != attempts {
			return fmt.Errorf("asked %q", asked)
		}
		return nil
	})
}

func TestSystemServers(t *testing.T) {
	dir := testenv.Dir(t, testenv.Files{
		"two":  "# comment\nsearch example.net\nnameserver 192.0.2.1\nnameserver ns.example.net\nnameserver 2001:db8::1\n",
		"none": "search example.net\n",
	})
	if got, err := SystemServers(filepath.Join(dir, "two")); err != nil ||
		!slices.Equal(got, []string{"192.0.2.1:53", "[2001:db8::1]:53"}) {
		t.Errorf("got %q, %v", got, err)
	}
	for _, name := range []string{"none", "missing"} {
		if got, err := SystemServers(filepath.Join(dir, name)); err == nil {
			t.Errorf("%s: got %q", name, got)
		}
	}
}

func FuzzSystemServers(f *testing.F) {
	f.Add("nameserver 192.0.2.1 # first\nnameserver fe80::1%eth0\nnameserver a:1\noptions ndots:2\n")
	path := filepath.Join(f.TempDir(), "resolv.conf")
	f.Fuzz(func(t *testing.T, text string) {
		testenv.Must(t, os.WriteFile(path, []byte(text), 0o600))
		servers, err := SystemServers(path)
		if (err == nil) != (len(servers) > 0) {
			t.Errorf("got %q, %v", servers, err)
		}
		for _, server := range servers {
			if address, err := netip.ParseAddrPort(server); err != nil || address.Port() != dnsPort {
				t.Errorf("%q is no DNS server's address", server)
			}
		}
	})
}

func TestParseServer(t *testing.T) {
	for text, want := range map[string]string{
		"192.0.2.1": "192.0.2.1:53", "ns.example:65535": "ns.example:65535",
		"::1": "[::1]:53", "[::1]": "[::1]:53", "[::1]:1053": "[::1]:1053",
		"a:0": "", "a:65536": "", "a:": "", ":53": "", "a b": "", "udp://a:53": "",
	} {
		if got, err := ParseServer(text); (err != nil) != (want == "") || err == nil && got != want {
			t.Errorf("%s: got %q, %v", text, got, err)
		}
	}
}

// FuzzReply reads any packet as the reply to a question.
func FuzzReply(f *testing.F) {
	seed := new(dns.Msg).SetQuestion("a.b.", dns.TypeNAPTR)
	for _, text := range []string{"b. DNAME c.", "a.c. CNAME d.", `d. NAPTR 0 0 "u" "E2U+X-blr" "!.*!data:,2!" .`} {
		rr, _ := dns.NewRR(text)
		seed.Answer = append(seed.Answer, rr)
	}
	packet, _ := seed.Pack()
	f.Add(packet)
	f.Fuzz(func(t *testing.T, packet []byte) {
		var msg dns.Msg
		if msg.Unpack(packet) != nil {
			return
		}
		chain, err := new(Stub).followAliases(&msg, []string{"a.b."})
		if len(chain) > 1+maxAliases || err == nil && !fitsDNS(chain[len(chain)-1]) {
			t.Errorf("the chain is %q", chain)
		}
		if blr, _ := soleBLR("i.b.", msg.Answer); blr != nil && (blr.Position < 0 || blr.Position > 15) {
			t.Errorf("the position is %d", blr.Position)
		}
	})
}
