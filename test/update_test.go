package test

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// The tests of updates, transfers, signing and the state file share this zone.
const (
	liveOrigin = "3.4.e164.arpa."
	liveTop    = "$TTL 60\n@ SOA ns.example.net. admin.example.net. 1 3600 3600 86400 60\n@ NS ns.example.net.\n"
	liveTable  = "numbers blocks.csv carrier {\nnaptr 100 10 E2U+sip sip:{e164}@{host}\n}"
	liveBlocks = "number,host\n+4366410xx,block\n+4368010xx,block\n"
)

var (
	liveKey      = daemon.Key{Name: "carrier-a.", Secret: "c2VjcmV0IG9mIGNhcnJpZXIgYQ=="}
	liveOtherKey = daemon.Key{Name: "carrier-b.", Secret: "c2VjcmV0IG9mIGNhcnJpZXIgYg=="}
	liveKeys     = fmt.Sprintf("tsig {\nsecret %s %s\nsecret %s %s\n}", liveKey.Name, liveKey.Secret, liveOtherKey.Name,
		liveOtherKey.Secret)
)

// liveName is the name of a number in the branch, and liveUser in the user tree. Both take the digits after +43.
func liveName(digits string) string { return testenv.Name(digits, "carrier."+liveOrigin) }
func liveUser(digits string) string { return testenv.Name(digits, liveOrigin) }

func liveRule(host string) string {
	return `NAPTR 100 10 "u" "E2U+sip" "!^.*$!sip:x@` + host + `!" .`
}

func liveAdd(name, host string) string { return "update add " + name + " 60 " + liveRule(host) }

func liveEnum(lines ...string) string {
	return "enum db {\nreload 50ms\n" + strings.Join(lines, "\n") + "\n}"
}

// livePorting is a block in which liveKey has +43664 in the branch, and liveOtherKey +43680 there
// and +431 in the user tree.
func livePorting(plugins ...string) string {
	enum := liveEnum("branch carrier 2", liveTable, "state state", "update carrier-a carrier +43664",
		"update carrier-b carrier +43680", "update carrier-b +431")
	return testenv.Block(liveOrigin, append(plugins, liveKeys, enum)...)
}

// liveUpdate runs nsupdate, and expects the code of the reply. The zero key signs nothing.
func liveUpdate(t *testing.T, s *testenv.Server, key daemon.Key, want string, lines ...string) {
	t.Helper()
	script := fmt.Sprintf("server 127.0.0.1 %d\nzone %s\n", s.Port("dns"), liveOrigin)
	if key.Name != "" {
		script += fmt.Sprintf("key hmac-sha256:%s %s\n", key.Name, key.Secret)
	}
	result := testenv.Exec(t, s.Dir, script+strings.Join(lines, "\n")+"\nsend\n", "nsupdate")
	if accepted := want == "NOERROR"; accepted != (result.Status == 0) ||
		!accepted && !strings.Contains(result.Stderr+result.Stdout, "update failed: "+want) {
		t.Fatalf("%q: want %s, got %v", lines, want, result)
	}
}

// liveSend is for updates that are too many for nsupdate. It deletes each record's name first.
func liveSend(address string, records ...string) (rcode int, err error) {
	client := dns.Client{
		Net: "tcp", Timeout: testenv.Patience, TsigSecret: map[string]string{liveKey.Name: liveKey.Secret},
	}
	m, err := liveMessage(records...)
	if err == nil {
		m, _, err = client.Exchange(m, address)
	}
	if err != nil {
		return 0, err
	}
	return m.Rcode, nil
}

func liveMessage(records ...string) (*dns.Msg, error) {
	m := new(dns.Msg).SetUpdate(liveOrigin)
	for _, text := range records {
		rr, err := dns.NewRR(text)
		if err != nil {
			return nil, err
		}
		m.RemoveName([]dns.RR{rr})
		m.Insert([]dns.RR{rr})
	}
	return m.SetTsig(liveKey.Name, dns.HmacSHA256, 300, time.Now().Unix()), nil
}

// liveDCHK expects a server with "irislwz 127.0.0.1:@iris@" to know a name, or not.
func liveDCHK(t *testing.T, s *testenv.Server, name string, want bool) {
	t.Helper()
	result := testenv.Run(t, s.Dir, "iris", "-server", s.Address("iris"), name)
	if want && (result.Status != 0 || !strings.Contains(result.Stdout, "active")) || !want && result.Status != 1 {
		t.Fatalf("DCHK for %s should find it: %t, got %v", name, want, result)
	}
}

func TestUpdateRefusalsAreWhole(t *testing.T) {
	t.Parallel()
	filed := liveName("6642")
	s := testenv.Start(t, livePorting(), testenv.Files{
		"db":         liveTop + filed + " " + liveRule("filed") + "\n" + liveName("6643") + " NS ns.example.net.\n",
		"blocks.csv": liveBlocks,
	})
	number, unused := liveName("6641001"), liveName("6649")
	blocks := number + " IN NAPTR " + s.Data(number, dns.TypeNAPTR)[0]
	port := liveAdd(number, "new")
	for _, test := range []struct {
		key        daemon.Key
		want, line string
	}{
		{daemon.Key{}, "REFUSED", ""},
		{daemon.Key{Name: liveKey.Name, Secret: liveOtherKey.Secret}, "NOTAUTH", ""},
		{daemon.Key{Name: "unknown.", Secret: liveKey.Secret}, "NOTAUTH", ""},
		{liveOtherKey, "REFUSED", ""},
		{liveKey, "REFUSED", liveAdd(liveName("6801001"), "another-carrier")},
		{liveKey, "REFUSED", liveAdd(liveName("66"), "above-the-prefix")},
		{liveKey, "REFUSED", liveAdd(liveUser("6641001"), "user-tree")},
		{liveKey, "REFUSED", liveAdd(testenv.Name("6641001", "i."+liveOrigin), "other-branch")},
		{liveKey, "REFUSED", liveAdd(testenv.Name("1001", "carrier."+liveUser("664")), "other-position")},
		{liveKey, "REFUSED", liveAdd("*."+liveName("664"), "wildcard")},
		{liveKey, "REFUSED", liveAdd(liveName("66431"), "delegated")},
		{liveKey, "REFUSED", liveAdd(liveName("66412345678901"), "sixteen-digits")},
		{liveKey, "REFUSED", "update delete carrier." + liveOrigin},
		{liveKey, "REFUSED", "update delete " + filed},
		{liveKey, "REFUSED", "update add " + unused + " 60 NS ns.example.net."},
		{liveKey, "REFUSED", "update add " + unused + " 60 DNAME example.net."},
		{liveKey, "NOTZONE", liveAdd("1.4.4.e164.arpa.", "outside")},
		{liveKey, "YXDOMAIN", "prereq nxdomain " + number},
		{liveKey, "NXDOMAIN", "prereq yxdomain " + unused},
		{liveKey, "NXDOMAIN", "prereq yxdomain " + liveName("664")},
		{liveKey, "YXRRSET", "prereq nxrrset " + number + " NAPTR"},
		{liveKey, "NXRRSET", "prereq yxrrset " + number + " TXT"},
		{liveKey, "NXRRSET", "prereq yxrrset " + number + " IN " + liveRule("other")},
	} {
		liveUpdate(t, s, test.key, test.want, strings.TrimSpace(port+"\n"+test.line))
		s.Expect(number, dns.TypeNAPTR, "@block")
		if s.Serial(liveOrigin) != 1 {
			t.Fatalf("%q has raised the serial", test.line)
		}
	}
	// nsupdate would not send this rule.
	if rcode, err := liveSend(s.Addr, number+" "+liveRule("new"),
		unused+` NAPTR 1 1 "u" "E2U+sip" "!(!x!" .`); err != nil || rcode != dns.RcodeRefused {
		t.Errorf("a faulty regexp: %s, %v", dns.RcodeToString[rcode], err)
	}
	s.WaitLog("REFUSED", "is not among the numbers of the key")

	liveUpdate(t, s, liveKey, "NOERROR", "prereq yxdomain "+number, "prereq nxdomain "+unused,
		"prereq nxrrset "+number+" TXT",
		"prereq yxrrset "+blocks, port, liveAdd(liveName("6641234567890"), "fifteen-digits"))
	s.Expect(number, dns.TypeNAPTR, "@new")
	liveUpdate(t, s, liveOtherKey, "NOERROR", liveAdd(liveUser("15"), "user"), liveAdd(liveName("6801001"), "b"))
	s.Expect(liveUser("15"), dns.TypeNAPTR, "@user")
	liveUpdate(t, s, liveOtherKey, "REFUSED", liveAdd(liveName("15"), "user-key-in-the-branch"))
}

func TestUpdateIsSeenAtOnceAndStays(t *testing.T) {
	t.Parallel()
	plugins := []string{"cache", "irislwz 127.0.0.1:@iris@"}
	s := testenv.Start(t, livePorting(plugins...), testenv.Files{"db": liveTop, "blocks.csv": liveBlocks})
	ported, added, neighbour := liveName("6641001"), liveName("6649"), liveName("6641002")
	expect := func(portedTo string, addedTo ...string) {
		t.Helper()
		s.Expect(ported, dns.TypeNAPTR, portedTo)
		s.Expect(added, dns.TypeNAPTR, addedTo...)
		s.Expect(neighbour, dns.TypeNAPTR, "@block")
		liveDCHK(t, s, added, len(addedTo) > 0)
	}
	expect("@block")
	liveUpdate(t, s, liveKey, "NOERROR", "update delete "+ported+" NAPTR", liveAdd(ported, "new"), liveAdd(added, "new"))
	expect("@new", "@new")

	s.Write("db", liveTop+"edited TXT 1\n"+ported+" "+liveRule("filed")+"\n")
	s.Write("blocks.csv", strings.ReplaceAll(liveBlocks, "block", "block2"))
	s.WaitFor("edited."+liveOrigin, dns.TypeTXT, "1")
	s.WaitFor(neighbour, dns.TypeNAPTR, "@block2")
	expect("@new", "@new")
	s.Reload(livePorting(append(plugins, "errors")...))
	expect("@new", "@new")
	if s.TryReload(strings.Replace(livePorting(plugins...), "blocks.csv", "absent.csv", 1)) {
		t.Fatal("a Corefile with an absent table was taken")
	}
	liveUpdate(t, s, liveKey, "NOERROR", "update delete "+ported, liveAdd(ported, "newer"))
	s.WriteCorefile(livePorting(plugins...))
	s.Restart()
	expect("@newer", "@new")

	liveUpdate(t, s, liveKey, "NOERROR", "update delete "+ported, "update delete "+added+" "+liveRule("new"))
	expect("@filed")
	s.Write("db", liveTop)
	s.Restart()
	expect("@block2")
}

func TestUpdateNeedsTheKeyOfItsOwnBlock(t *testing.T) {
	t.Parallel()
	namesake := daemon.Key{Name: liveKey.Name, Secret: "b3RoZXIgYmxvY2s="}
	other := testenv.Block("4.4.e164.arpa",
		fmt.Sprintf("tsig {\nsecret %s %s\n}", namesake.Name, namesake.Secret), "enum db")
	s := testenv.Start(t, livePorting()+other, testenv.Files{"db": liveTop, "blocks.csv": liveBlocks})
	liveUpdate(t, s, namesake, "NOTAUTH(BADSIG)", liveAdd(liveName("6641001"), "new"))
	s.WaitLog("BADSIG", liveKey.Name)
	liveUpdate(t, s, liveKey, "NOERROR", liveAdd(liveName("6641001"), "new"))
	liveUpdate(t, s, liveOtherKey, "NOERROR", liveAdd(liveName("6801001"), "new"))
}

func TestUpdateForAChildZoneIsNotAcknowledged(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, livePorting("enum db "+liveName("6645")), testenv.Files{"db": liveTop, "blocks.csv": liveBlocks})
	liveUpdate(t, s, liveKey, "NOTZONE", liveAdd(liveName("66451"), "new"))
	liveUpdate(t, s, liveKey, "NOERROR", liveAdd(liveName("66461"), "new"))
}

func TestUpdateLeftBehindByItsBranch(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, livePorting(), testenv.Files{"db": liveTop, "blocks.csv": liveBlocks})
	old := liveName("6641001")
	liveUpdate(t, s, liveKey, "NOERROR", liveAdd(old, "new"))
	s.Reload(strings.Replace(livePorting(), "branch carrier 2", "branch carrier 3", 1))
	s.WaitLog("the branch has moved", old)
	liveUpdate(t, s, liveKey, "REFUSED", liveAdd(old, "newer"))
	liveUpdate(t, s, liveKey, "NOERROR", "update delete "+old)
	s.Expect(old, dns.TypeNAPTR)
}

// BIND would answer NXDOMAIN for the neighbours. As our secondary, it must route them as we do.
func TestUpdateUnderAWildcardLeavesItsNeighbours(t *testing.T) {
	t.Parallel()
	// The rule has the wildcard's own digits, which the zone stores apart.
	const mail = `NAPTR 200 10 "u" "E2U+email:mailto" "!^.*$!mailto:+43664500@mail!" .`
	wildcard := "*." + liveName("664500") + " "
	s := testenv.Start(t, livePorting("transfer {\nto 127.0.0.1:@bind@\n}"), testenv.Files{
		"db": liveTop + wildcard + liveRule("wild") + "\n" + wildcard + mail + "\n", "blocks.csv": liveBlocks,
	})
	zones := []daemon.Zone{{Origin: liveOrigin, File: "db", PrimaryPort: s.Port("dns")}}
	bind := testenv.StartPeer(t, daemon.BIND, daemon.Config{Port: s.Port("bind"), Zones: zones}, nil)
	ported, noted, swapped := liveName("664500123"), liveName("664500124"), liveName("6645002")
	expect := func(routes map[string][]string) {
		t.Helper()
		testenv.Eventually(t, func() error { return testenv.SameAnswer(s.Client, bind.Client, liveOrigin, dns.TypeSOA) })
		for _, digits := range []string{"1", "12", "13", "123", "124", "125", "1234", "12345", "2", "21", "9"} {
			name := liveName("664500" + digits)
			want, updated := routes[name]
			if !updated {
				want = []string{"@wild", "+43664500@mail"}
			}
			s.Expect(name, dns.TypeNAPTR, want...)
			testenv.Must(t, testenv.SameAnswer(s.Client, bind.Client, name, dns.TypeNAPTR))
			testenv.Must(t, testenv.SameAnswer(s.Client, bind.Client, name, dns.TypeTXT))
		}
	}
	liveUpdate(t, s, liveKey, "NOERROR", liveAdd(ported, "new"), "update add "+noted+" 60 TXT note",
		liveAdd(swapped, "new"), "update delete "+swapped+" "+liveRule("wild"))
	s.Expect(noted, dns.TypeTXT, "note")
	routes := map[string][]string{ported: {"@new"}, swapped: {"@new", "+43664500@mail"}}
	expect(routes)
	s.Restart()
	expect(routes)

	liveUpdate(t, s, liveKey, "NOERROR", "update delete "+ported, "update delete "+noted, "update delete "+swapped)
	expect(nil)
	records, err := bind.Transfer(new(dns.Msg).SetAxfr(liveOrigin), nil)
	testenv.Must(t, err)
	if count := strings.Count(testenv.Section(records), "@wild"); count != 1 {
		t.Errorf("the secondary has the wildcard's rule %d times", count)
	}
}

// Fillers count as content, so the serial must go by the updates that are served, and not by the `update` lines.
func TestTheSerialFollowsUpdatesUnderAWildcard(t *testing.T) {
	t.Parallel()
	corefile := func(lines ...string) string { return testenv.Block(liveOrigin, liveKeys, liveEnum(lines...)) }
	open, frozen := corefile("state state", "update carrier-a +43"), corefile("state state")
	master := liveTop + "* " + liveRule("wild") + "\n"
	s := testenv.Start(t, open, testenv.Files{"db": master})
	liveUpdate(t, s, liveKey, "NOERROR", liveAdd(liveUser("12"), "new"))
	before := s.Serial(liveOrigin)
	s.Stop()
	s.WriteCorefile(frozen)
	s.Start()
	s.Expect(liveUser("12"), dns.TypeNAPTR, "@new")
	if now := s.Serial(liveOrigin); now != before {
		t.Errorf("the same records had the serial %d, and now have %d", before, now)
	}

	// Without the state file, the serial passes the stored one. It must still rise when the updates come back.
	s.Reload(corefile())
	before = s.Serial(liveOrigin)
	s.Reload(open)
	s.Expect(liveUser("12"), dns.TypeNAPTR, "@new")
	if now := s.Serial(liveOrigin); now <= before {
		t.Errorf("the serial was %d without the update, and is %d with it", before, now)
	}
}

func TestUpdatesDuringReloadsAreNotLost(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, livePorting(), testenv.Files{"db": liveTop, "blocks.csv": liveBlocks})
	stop, acknowledged := make(chan struct{}), make(chan []string)
	go func() {
		var names []string
		for i := 0; ; i++ {
			select {
			case <-stop:
				acknowledged <- names
				return
			case <-time.After(time.Millisecond):
			}
			name := liveName(fmt.Sprintf("6645%06d", i))
			if rcode, err := liveSend(s.Addr, name+" "+liveRule("new")); err == nil && rcode == dns.RcodeSuccess {
				names = append(names, name)
			}
		}
	}()
	for i := range 8 {
		s.Write("db", fmt.Sprint(liveTop, "edited TXT ", i, "\n"))
		s.Reload(livePorting())
		before := s.Serial(liveOrigin)
		testenv.Eventually(t, func() error { return liveRisen(before, s.Serial(liveOrigin)) })
	}
	close(stop)
	names := <-acknowledged
	for range 2 {
		for _, name := range names {
			s.Expect(name, dns.TypeNAPTR, "@new")
		}
		s.Restart()
	}
}

func liveRisen(before, now uint32) error {
	if int32(now-before) <= 0 {
		return fmt.Errorf("the serial went from %d to %d", before, now)
	}
	return nil
}

func TestUpdateSizeLimits(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, livePorting(), testenv.Files{"db": liveTop, "blocks.csv": liveBlocks})
	name := liveName("6649")
	filler := func(octets int) string {
		return fmt.Sprintf(`%s TYPE65280 \# %d %s`, name, octets, strings.Repeat("00", octets))
	}
	signed := func(octets int) []byte {
		m, err := liveMessage(filler(octets))
		testenv.Must(t, err)
		wire, _, err := dns.TsigGenerate(m, liveKey.Secret, "", false)
		testenv.Must(t, err)
		return wire
	}
	for size, want := range map[int]int{677: dns.RcodeSuccess, 4096: dns.RcodeSuccess, 4097: dns.RcodeFormatError} {
		conn, err := net.Dial("udp", s.Addr)
		testenv.Must(t, err)
		defer conn.Close()
		testenv.Must(t, conn.SetDeadline(time.Now().Add(testenv.Patience)))
		_, err = conn.Write(signed(size - len(signed(1)) + 1))
		testenv.Must(t, err)
		reply := make([]byte, 512)
		if _, err := conn.Read(reply); err != nil || int(reply[3]&0xF) != want {
			t.Errorf("%d octets over UDP: code %d, %v", size, reply[3]&0xF, err)
		}
	}
	for octets, want := range map[int]int{64_990: dns.RcodeSuccess, 65_000: dns.RcodeRefused} {
		if rcode, err := liveSend(s.Addr, filler(octets)); err != nil || rcode != want {
			t.Errorf("%d octets at one name: %s, %v", octets, dns.RcodeToString[rcode], err)
		}
	}
}
