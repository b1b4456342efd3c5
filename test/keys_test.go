package test

import (
	"encoding/binary"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	plugintest "github.com/coredns/coredns/plugin/test"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// keysPaths runs a test with the fast path's sockets and with CoreDNS's.
func keysPaths(t *testing.T, test func(t *testing.T, fastpath string)) {
	t.Parallel()
	for _, line := range []string{"fastpath off", ""} {
		t.Run(line, func(t *testing.T) { test(t, line) })
	}
}

// keysReply is a reply, its size, and whether it has a valid signature.
type keysReply struct {
	*dns.Msg
	size   int
	signed bool
}

// outcome returns the code, and the TSIG error if there is one.
func (r keysReply) outcome() string {
	if record := r.IsTsig(); record != nil && record.Error != 0 {
		return dns.RcodeToString[r.Rcode] + " " + dns.RcodeToString[int(record.Error)]
	}
	return dns.RcodeToString[r.Rcode]
}

// keysSend signs m and returns the first message of the reply.
func keysSend(t *testing.T, s *testenv.Server, network string, m *dns.Msg, key daemon.Key) keysReply {
	t.Helper()
	m = m.Copy()
	if m.IsTsig() == nil {
		m.SetTsig(key.Name, dns.HmacSHA256, 300, time.Now().Unix())
	}
	wire, mac, err := dns.TsigGenerate(m, key.Secret, "", false)
	testenv.Must(t, err)
	wire = keysExchange(t, s, network, wire)
	reply := keysReply{Msg: new(dns.Msg), size: len(wire)}
	testenv.Must(t, reply.Unpack(wire))
	reply.signed = dns.TsigVerify(wire, key.Secret, mac, false) == nil
	return reply
}

func keysExchange(t *testing.T, s *testenv.Server, network string, wire []byte) []byte {
	t.Helper()
	socket, err := net.Dial(network, s.Addr)
	testenv.Must(t, err)
	defer socket.Close()
	testenv.Must(t, socket.SetDeadline(time.Now().Add(testenv.Patience)))
	conn := dns.Conn{Conn: socket, UDPSize: dns.MaxMsgSize}
	_, err = conn.Write(wire)
	testenv.Must(t, err)
	reply, err := conn.ReadMsgHeader(nil)
	testenv.Must(t, err)
	return reply
}

func keysUpdate(t *testing.T, origin string, records ...string) *dns.Msg {
	t.Helper()
	m := new(dns.Msg).SetUpdate(origin)
	for _, text := range records {
		rr, err := dns.NewRR(text)
		testenv.Must(t, err)
		m.Insert([]dns.RR{rr})
	}
	return m
}

// A keysRequest is one kind of request, with the outcome that it has under the right key.
type keysRequest struct {
	kind, network, granted string
	message                *dns.Msg
}

// keysRequests returns each kind of request that a zone of enum, or of the file plugin, has an answer to.
func keysRequests(t *testing.T, origin string, ofEnum bool) []keysRequest {
	requests := []keysRequest{
		{"query", "udp", "NOERROR", testenv.Question("1."+origin, dns.TypeNAPTR)},
		{"AXFR", "tcp", "NOERROR", new(dns.Msg).SetAxfr(origin)},
		{"IXFR", "tcp", "NOERROR", new(dns.Msg).SetIxfr(origin, 0, "ns.example.net.", "noc.example.net.")},
	}
	if !ofEnum {
		return requests
	}
	return append(requests,
		// A primary takes no NOTIFY, but says so under the key.
		keysRequest{"NOTIFY", "udp", "REFUSED", new(dns.Msg).SetNotify(origin)},
		keysRequest{"update", "udp", "NOERROR", keysUpdate(t, origin, "2."+origin+" 60 TXT a")})
}

func TestKeysOpenOnlyTheirOwnBlock(t *testing.T) {
	keysPaths(t, func(t *testing.T, fastpath string) {
		// Each block has a key of its own, and a secret of its own under the name that all share.
		own := func(code string) daemon.Key {
			return daemon.Key{Name: "key" + code + ".", Secret: "c2VjcmV0" + code + code}
		}
		shared := func(code string) daemon.Key { return daemon.Key{Name: "shared.", Secret: "c2hhcmVk" + code + code} }
		block := func(code, serve string) string {
			keys := fmt.Sprintf("tsig {\nsecret key%s %s\nsecret shared %s\nrequire all\n}", code, own(code).Secret,
				shared(code).Secret)
			return testenv.Block(testenv.Name(code, "e164.arpa"), keys, "transfer {\nto *\n}", serve)
		}
		updated := func(code string) string {
			return dnsEnum(fastpath, "state state", "update key"+code+" +"+code, "update shared +"+code)
		}
		s := testenv.Start(t, block("43", updated("43"))+block("44", updated("44"))+block("45", "file db"),
			testenv.Files{"db": dnsTop + dnsRule("1", "a")})
		codes := []string{"43", "44", "45"}
		for _, code := range codes {
			origin := testenv.Name(code, "e164.arpa")
			for _, request := range keysRequests(t, origin, code != "45") {
				for _, signer := range codes {
					for key, want := range map[daemon.Key]string{own(signer): "NOTAUTH BADKEY", shared(signer): "NOTAUTH BADSIG"} {
						if signer == code {
							want = request.granted
						}
						reply := keysSend(t, s, request.network, request.message, key)
						if reply.outcome() != want || reply.signed != (signer == code) || !reply.signed && len(reply.Answer) > 0 {
							t.Errorf("%s in +%s with %s of +%s: want %s, got\n%v", request.kind, code, key.Name, signer, want, reply)
						}
					}
				}
			}
		}
		if reply := s.Query("1.3.4.e164.arpa", dns.TypeNAPTR); reply.Rcode != dns.RcodeRefused {
			t.Errorf("an unsigned query gets\n%v", reply)
		}
		s.WaitLog("NAPTR 1.3.4.e164.arpa. from 127.0.0.1", "not signed")
	})
}

func TestKeysOverEncryptedTransports(t *testing.T) {
	t.Parallel()
	pem, err := plugintest.WritePEMFiles(t)
	testenv.Must(t, err)
	block := func(origin, name, secret string) string {
		return fmt.Sprintf("tls://%s:@tls@ https://%[1]s:@https@ {\nbind 127.0.0.1\ntls %s/cert.pem %[2]s/key.pem\n"+
			"tsig {\nsecret %s %s\nrequire all\n}\nenum db\n}\n", origin, pem, name, secret)
	}
	s := testenv.Start(t, block("a.test", "Carrier-A", liveKey.Secret)+block("b.test", "carrier-b", liveOtherKey.Secret),
		testenv.Files{"db": dnsTop})
	for _, transport := range []string{"tls", "https"} {
		for origin, want := range map[string]string{"a.test": "status: NOERROR", "b.test": "status: NOTAUTH"} {
			result := testenv.Exec(t, s.Dir, "", "dig", "+"+transport, "@127.0.0.1", "-p", fmt.Sprint(s.Port(transport)),
				"-y", "hmac-sha256:Carrier-A:"+liveKey.Secret, origin, "SOA")
			if !strings.Contains(result.Stdout, want) {
				t.Errorf("%s over %s should get %q: %v", origin, transport, want, result)
			}
			if origin == "a.test" && strings.Contains(result.String(), "verify") {
				t.Errorf("dig does not take the reply's signature: %v", result)
			}
		}
	}
}

func TestKeysSignAndReject(t *testing.T) {
	keysPaths(t, func(t *testing.T, fastpath string) {
		keys := "tsig {\nsecret Carrier-A " + liveKey.Secret + "\n}"
		s := testenv.Start(t, testenv.Block(liveOrigin, "any", keys,
			dnsEnum(fastpath, "state state", "update carrier-a +43"))+
			testenv.Block("keyless.test", dnsEnum(fastpath)), testenv.Files{"db": dnsTop})
		update := keysUpdate(t, liveOrigin, liveUser("1")+" 60 TXT a")

		for _, name := range []string{"Carrier-A.", "carrier-a.", "cARRIER-a."} {
			for _, network := range []string{"udp", "tcp"} {
				reply := keysSend(t, s, network, update, daemon.Key{Name: name, Secret: liveKey.Secret})
				if reply.outcome() != "NOERROR" || !reply.signed {
					t.Errorf("the key %s over %s gets\n%v", name, network, reply)
				}
			}
		}
		for _, algorithm := range []string{dns.HmacSHA1, dns.HmacSHA224, dns.HmacSHA384, "HMAC-SHA512."} {
			m := update.Copy().SetTsig(liveKey.Name, algorithm, 300, time.Now().Unix())
			if reply := keysSend(t, s, "udp", m, liveKey); reply.outcome() != "NOERROR" || !reply.signed {
				t.Errorf("%s gets\n%v", algorithm, reply)
			}
		}
		if reply := keysSend(t, s, "udp", testenv.Question(liveOrigin, dns.TypeANY), liveKey); !reply.signed {
			t.Errorf("the reply of a plugin before tsig is not signed:\n%v", reply)
		}
		if reply := keysSend(t, s, "udp", testenv.Question("keyless.test", dns.TypeSOA), liveKey); reply.outcome() !=
			"NOTAUTH BADKEY" {
			t.Errorf("a block without keys answers\n%v", reply)
		}
		s.WaitLog("SOA keyless.test.", "BADKEY", "carrier-a.")

		long := keysUpdate(t, liveOrigin, liveUser("2")+" 60 TXT"+strings.Repeat(" "+strings.Repeat("x", 250), 14))
		if reply := keysSend(t, s, "udp", long, liveKey); reply.outcome() != "NOERROR" {
			t.Errorf("an update of %d octets over UDP gets %s", long.Len(), reply.outcome())
		}
		s.Expect(liveUser("2"), dns.TypeTXT, "xxx")

		late := update.Copy().SetTsig(liveKey.Name, dns.HmacSHA256, 300, time.Now().Unix()-3600)
		if reply := keysSend(t, s, "udp", late, liveKey); reply.outcome() != "NOTAUTH BADTIME" ||
			reply.IsTsig().MACSize == 0 || reply.IsTsig().TimeSigned != late.IsTsig().TimeSigned {
			t.Errorf("an update that is an hour old gets\n%v", reply)
		}
		s.WaitLog("BADTIME", "from this server's clock")

		keysRejectNsupdate(t, s)

		began := time.Now()
		for range 200 {
			keysSend(t, s, "udp", update, daemon.Key{Name: liveKey.Name, Secret: liveOtherKey.Secret})
		}
		if lines, most := s.CountLog("BADSIG"), 5*(int(time.Since(began).Seconds())+2); lines > most {
			t.Errorf("%d lines are logged, and not %d at most", lines, most)
		}
	})
}

// keysRejectNsupdate checks that nsupdate and the log both name the cause of each rejection.
func keysRejectNsupdate(t *testing.T, s *testenv.Server) {
	for key, want := range map[string][2]string{
		"hmac-sha256:carrier-a " + liveOtherKey.Secret: {"BADSIG", "another secret"},
		"hmac-md5:carrier-a " + liveKey.Secret:         {"BADKEY", "algorithm hmac-md5"},
		"hmac-sha256:nobody " + liveKey.Secret:         {"BADKEY", "nobody. is not one of"},
	} {
		script := fmt.Sprintf("server 127.0.0.1 %d\nzone %s\nkey %s\n%s\nsend\n", s.Port("dns"), liveOrigin, key,
			liveAdd(liveUser("3"), "never"))
		result := testenv.Exec(t, s.Dir, script, "nsupdate")
		if said := result.String(); !strings.Contains(said, "NOTAUTH("+want[0]+")") || strings.Contains(said, "clocks") {
			t.Errorf("nsupdate with %s: %v", key, result)
		}
		s.WaitLog("UPDATE "+liveOrigin+" from 127.0.0.1", want[0], want[1])
	}
	s.Expect(liveUser("3"), dns.TypeNAPTR)
}

func TestKeysLeaveRoomInAReplyThatIsSignedTwice(t *testing.T) {
	t.Parallel()
	zone := dnsTop
	for size := 1; size <= 20; size++ {
		for rule := range size {
			zone += dnsRule(fmt.Sprint("n", size), fmt.Sprint("user", rule))
		}
	}
	s := testenv.New(t, "", testenv.Files{"db": zone})
	made := testenv.Exec(t, s.Dir, "", "dnssec-keygen", "-q", "-a", "ECDSAP256SHA256", "test")
	s.WriteCorefile(testenv.Block("test", liveKeys, "dnssec {\nkey file "+strings.TrimSpace(made.Stdout)+"\n}", "enum db"))
	s.Start()
	for _, offered := range []int{512, 1232} {
		seen := map[bool]int{}
		for size := 1; size <= 20; size++ {
			query := testenv.Question(fmt.Sprint("n", size, ".test"), dns.TypeNAPTR).SetEdns0(uint16(offered), true)
			reply := keysSend(t, s, "udp", query, liveKey)
			if reply.size > offered || !reply.signed || !reply.Truncated && len(reply.Answer) != size+1 {
				t.Errorf("%d rules, %d octets offered: got %d octets\n%v", size, offered, reply.size, reply)
			}
			seen[reply.Truncated]++
		}
		if len(seen) != 2 {
			t.Errorf("with %d octets offered, the replies by truncation are %v", offered, seen)
		}
	}
}

func TestKeysFromFiles(t *testing.T) {
	t.Parallel()
	corefile := testenv.Block("test", "root etc", "tsig {\nsecrets keys.conf\n}", "enum db")
	file := fmt.Sprintf("# the carriers\nkey \"carrier-a\" { algorithm hmac-sha256; secret \"%s\"; }; // since May\n"+
		"/* an\nold one */ key old {\n\talgorithm hmac-md5;\n\tsecret \"%[1]s\";\n};\n", liveKey.Secret)
	s := testenv.Start(t, corefile, testenv.Files{"etc/db": dnsTop, "etc/keys.conf": file})
	if reply := keysSend(t, s, "udp", testenv.Question("test", dns.TypeSOA), liveKey); !reply.signed {
		t.Errorf("got\n%v", reply)
	}
	s.WaitLog("WARNING", "keys.conf:4", "hmac-md5")
	for text, want := range map[string][]string{
		file:                                    {"keys.conf:4", "hmac-md5", "hmac-sha256"},
		"\nkey a {\nalgorithm hmac-sha256;\n};": {"keys.conf:2", "has no secret"},
		"key a { secret \"!\"; };":              {"keys.conf:1", "not base64"},
		"options { };":                          {"keys.conf:1", "not a key statement"},
	} {
		s.Write("etc/keys.conf", text)
		result := testenv.Run(t, s.Dir, "check", "-conf", "Corefile")
		if result.Status == 0 || !daemon.ContainsAll(result.String(), want...) {
			t.Errorf("check of %q should fail with %q: %v", text, want, result)
		}
	}
	s.WriteCorefile(strings.Replace(corefile, "keys.conf", "absent.conf", 1))
	if result := testenv.Run(t, s.Dir, "check", "-conf", "Corefile"); !daemon.ContainsAll(result.String(), "Corefile:5",
		"absent.conf") {
		t.Errorf("check of a missing key file: %v", result)
	}
}

func TestKeysGiveASecondaryTheirAlgorithm(t *testing.T) {
	t.Parallel()
	algorithms := make(chan string, 1)
	primary := daemon.Loopback(testenv.Port(t))
	note := dns.HandlerFunc(func(w dns.ResponseWriter, r *dns.Msg) {
		if record := r.IsTsig(); record != nil && w.TsigStatus() == nil && len(algorithms) == 0 {
			algorithms <- record.Algorithm
		}
		_ = w.WriteMsg(new(dns.Msg).SetRcode(r, dns.RcodeRefused))
	})
	for _, network := range []string{"udp", "tcp"} {
		started := make(chan struct{})
		server := &dns.Server{
			Addr: primary, Net: network, Handler: note, TsigSecret: map[string]string{"k.": liveKey.Secret},
			NotifyStartedFunc: func() { close(started) },
		}
		go func() { _ = server.ListenAndServe() }()
		<-started
		t.Cleanup(func() { _ = server.Shutdown() })
	}
	testenv.Start(t, testenv.Block("test", "tsig {\nsecrets keys\n}", dnsEnum("transfer from "+primary+" key k")),
		testenv.Files{"keys": "key k {\nalgorithm hmac-sha512;\nsecret \"" + liveKey.Secret + "\";\n};\n"})
	select {
	case algorithm := <-algorithms:
		if algorithm != dns.HmacSHA512 {
			t.Errorf("the secondary signs with %s", algorithm)
		}
	case <-time.After(testenv.Patience):
		t.Error("the secondary sends nothing that is signed")
	}
}

func TestUnknownOpcodeEchoesNoFlags(t *testing.T) {
	keysPaths(t, func(t *testing.T, fastpath string) {
		s := testenv.Start(t, testenv.Block("test", dnsEnum(fastpath)), testenv.Files{"db": dnsTop})
		for _, opcode := range []int{dns.OpcodeIQuery, dns.OpcodeStatus, 15} {
			for _, questions := range [][]dns.Question{nil, testenv.Question("test", dns.TypeSOA).Question} {
				wire, err := (&dns.Msg{Question: questions, MsgHdr: dns.MsgHdr{
					Opcode: opcode, Authoritative: true, RecursionDesired: true, RecursionAvailable: true,
					AuthenticatedData: true, CheckingDisabled: true, Zero: true,
				}}).Pack()
				testenv.Must(t, err)
				for _, network := range []string{"udp", "tcp"} {
					flags := binary.BigEndian.Uint16(keysExchange(t, s, network, wire)[2:])
					if want := uint16(1<<15 | opcode<<11 | dns.RcodeNotImplemented); flags != want {
						t.Errorf("opcode %d over %s gets the flags %#x, want %#x", opcode, network, flags, want)
					}
				}
			}
		}
	})
}
