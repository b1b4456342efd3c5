package test

import (
	"fmt"
	"os"
	"runtime"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
)

const reloadOften = "reload 20ms"

func reloadWaitMetric(t *testing.T, s *testenv.Server, name string, want float64) {
	t.Helper()
	testenv.Eventually(t, func() error {
		if got := s.Metrics().Sum(name); got != want {
			return fmt.Errorf("%s is %v, want %v", name, got, want)
		}
		return nil
	})
}

func TestReloadPicksUpEdits(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, testenv.Block("test", dnsEnum(reloadOften))+testenv.Block("frozen.test", dnsEnum("reload 0")),
		testenv.Files{"db": dnsTop + dnsRule("1", "a") + "$INCLUDE part\n", "part": dnsRule("2", "a")})
	s.Write("db", dnsTop+dnsRule("1", "b")+"$INCLUDE part\n")
	s.WaitFor("1.test", dns.TypeNAPTR, "sip:b@")
	s.Write("part", dnsRule("2", "b"))
	s.WaitFor("2.test", dns.TypeNAPTR, "sip:b@")
	if serial := s.Serial("test"); serial != 3 {
		t.Errorf("the serial is %d after two edits", serial)
	}
	s.Expect("1.frozen.test", dns.TypeNAPTR, "sip:a@")
}

func TestReloadOfAFaultyFileKeepsTheOldData(t *testing.T) {
	t.Parallel()
	corefile := testenv.Block("test", dnsPrometheus, dnsEnum(reloadOften))
	s := testenv.Start(t, corefile, testenv.Files{"db": dnsTop + dnsRule("1", "old") + dnsRule("2", "old")})
	expect := func(user string) {
		t.Helper()
		s.Expect("1.test", dns.TypeNAPTR, "sip:"+user)
		s.Expect("2.test", dns.TypeNAPTR, "sip:"+user)
	}
	reloadWaitMetric(t, s, "coredns_enum_stale", 0)
	s.Write("db", dnsTop+dnsRule("1", "new")+"3 NAPTR ten\n"+dnsRule("2", "new"))
	s.WaitLog("ERROR", "keeping the old data", "db:5")
	reloadWaitMetric(t, s, "coredns_enum_stale", 1)
	expect("old")
	if s.TryReload(corefile) {
		t.Error("a Corefile reload accepts the faulty file")
	}
	expect("old")
	reloadWaitMetric(t, s, "coredns_enum_stale", 1)
	reloadWaitMetric(t, s, "coredns_enum_reload_failures_total", 1)

	testenv.Must(t, os.Remove(s.Path("db")))
	reloadWaitMetric(t, s, "coredns_enum_reload_failures_total", 2)
	expect("old")

	s.Write("db", dnsTop+dnsRule("1", "new")+dnsRule("2", "new"))
	reloadWaitMetric(t, s, "coredns_enum_serial", 2)
	reloadWaitMetric(t, s, "coredns_enum_stale", 0)
	expect("new")
}

func TestReloadWaitsForTheWriter(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("only Linux tells that a file is open for writing")
	}
	s := testenv.Start(t, testenv.Block("test", dnsEnum(reloadOften))+
		testenv.Block("clock.test", "enum clock {\n"+reloadOften+"\n}"),
		testenv.Files{"db": dnsTop + dnsRule("1", "old") + dnsRule("2", "old"), "clock": dnsTop})
	file, err := os.Create(s.Path("db"))
	testenv.Must(t, err)
	defer file.Close()
	_, err = file.WriteString(dnsTop + dnsRule("1", "new")) // a sound zone, but only half
	testenv.Must(t, err)
	// Two edits of another zone, one after the other, show that there was time to read it.
	for _, user := range []string{"tick", "tock"} {
		s.Write("clock", dnsTop+dnsRule("1", user))
		s.WaitFor("1.clock.test", dns.TypeNAPTR, user)
		s.Expect("2.test", dns.TypeNAPTR, "sip:old@")
	}
	_, err = file.WriteString(dnsRule("2", "new"))
	testenv.Must(t, err)
	testenv.Must(t, file.Close())
	s.WaitFor("2.test", dns.TypeNAPTR, "sip:new@")
	if serial := s.Serial("test"); serial != 2 {
		t.Errorf("the serial is %d after one edit", serial)
	}
}

func TestReloadOfTheCorefileReadsOnlyWhatChanged(t *testing.T) {
	t.Parallel()
	corefile := func(more string) string {
		return testenv.Block("test", dnsEnum("reload 0", "numbers table {\nnaptr 10 10 E2U+sip sip:{e164}@{to}\n}"), more) +
			testenv.Block("other.test", "enum other {\nreload 0\n}")
	}
	s := testenv.Start(t, corefile(""), testenv.Files{"db": dnsTop, "table": "number,to\n+431,a.test\n", "other": dnsTop})
	s.Reload(corefile("errors"))
	s.Write("other", dnsTop+dnsRule("1", "new"))
	if s.TryReload(corefile("") + testenv.Block("absent.test", "enum absent")) {
		t.Fatal("a zone without a file was accepted")
	}
	s.Expect("1.other.test", dns.TypeNAPTR)
	s.Reload(corefile(""))
	s.Expect("1.other.test", dns.TypeNAPTR, "sip:new@")
	s.Expect("1.3.4.test", dns.TypeNAPTR, "@a.test")
	for _, file := range []string{"db", "table"} {
		if count := s.CountLog("loaded " + file); count != 1 {
			t.Errorf("%s was loaded %d times", file, count)
		}
	}
	if serial := s.Serial("test"); serial != 1 {
		t.Errorf("the unchanged zone has the serial %d", serial)
	}
}

func TestReloadReleasesARemovedBlock(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("the metrics may lack the count of descriptors")
	}
	kept := testenv.Block("test", dnsPrometheus, "enum db")
	removed := "gone.test:@gone@ {\nbind 127.0.0.1\n" + dnsTSIG + "\ntransfer {\nto *\n}\n" +
		dnsEnum("fastpath", "state state", "update key +43") + "\n}\n"
	s := testenv.Start(t, kept, testenv.Files{"db": dnsTop + dnsRule("1", "a")})
	held := func() (goroutines, descriptors float64) {
		metrics := s.Metrics()
		return metrics.Sum("go_goroutines"), metrics.Sum("process_open_fds")
	}
	s.Expect("1.test", dns.TypeNAPTR, "sip:a@")
	goroutines, descriptors := held()
	for range 4 {
		s.Reload(kept + removed)
		testenv.At(t, s.Address("gone")).Expect("1.gone.test", dns.TypeNAPTR, "sip:a@")
		if g, d := held(); g <= goroutines || d <= descriptors {
			t.Fatal("the block holds nothing that this test can see")
		}
		s.Reload(kept)
		if s.TryReload(kept + removed + testenv.Block("absent.test", "enum absent")) {
			t.Fatal("a zone without a file was accepted")
		}
	}
	testenv.Eventually(t, func() error {
		if g, d := held(); g > goroutines || d > descriptors {
			return fmt.Errorf("%v goroutines and %v descriptors have become %v and %v", goroutines, descriptors, g, d)
		}
		return nil
	})
	if s.Metrics().Sum("coredns_enum_records", "gone.test") != 0 {
		t.Error("the removed zone is still in the metrics")
	}
}
