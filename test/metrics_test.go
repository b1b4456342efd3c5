package test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

func TestMetricsDescribeAZone(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, testenv.Block("e164.arpa", dnsPrometheus,
		dnsEnum("numbers table {\nnaptr 10 10 E2U+sip sip:{e164}@a.test\n}")),
		testenv.Files{
			"db": strings.Replace(dnsTop, " 1 ", " 4000000000 ", 1) + dnsRule("1", "a"), "table": "number\n+431\n+432xx\n",
		})
	metrics := s.Metrics()
	for name, want := range map[string]float64{
		"serial": 4e9, "records": 3, "table_entries": 2, "updated_records": 0, "stale": 0, "reload_failures_total": 0,
	} {
		series := fmt.Sprintf(`coredns_enum_%s{server="dns://%s",view="",zone="e164.arpa."}`, name, s.Addr)
		if got, ok := metrics[series]; !ok || got != want {
			t.Errorf("%s is %v (present: %t), want %v", series, got, ok, want)
		}
	}
}

func TestMetricsCountBothPathsAlike(t *testing.T) {
	t.Parallel()
	block := func(port, property string) string {
		return fmt.Sprintf("test:@%s@ {\nbind 127.0.0.1\n%s\n%s\n}\n", port, dnsPrometheus, dnsEnum(property))
	}
	s := testenv.Start(t, block("dns", "fastpath")+block("chain", "fastpath off"),
		testenv.Files{"db": dnsTop + dnsRule("1", "a")})
	fastpathAwait(t, s, s.Client)
	before := s.Metrics()
	for qtype := range uint16(258) {
		query := testenv.Question(fmt.Sprint(qtype%3, ".test"), qtype).SetEdns0(1232, qtype%2 == 0)
		dnsWire(t, "udp", s.Addr, query)
		dnsWire(t, "udp", s.Address("chain"), query)
	}
	testenv.Eventually(t, func() error { // the chain counts after it replies
		after := s.Metrics()
		if got := after.Sum("coredns_dns_requests_total") - before.Sum("coredns_dns_requests_total"); got != 2*258 {
			return fmt.Errorf("%v queries are counted", got)
		}
		for series, count := range after {
			name, _, _ := strings.Cut(series, "{")
			twin := strings.Replace(series, s.Address("chain"), s.Addr, 1)
			if twin != series && daemon.ContainsAll(name, "coredns_dns_", "_total") && after[twin]-before[twin] != count {
				return fmt.Errorf("%s is %v, but %v with fastpath", series, count, after[twin]-before[twin])
			}
		}
		return nil
	})
}

func TestReadyOnceEveryZoneHasData(t *testing.T) {
	t.Parallel()
	primary := testenv.New(t, testenv.Block("copy.test", "enum db", "transfer {\nto *\n}"), testenv.Files{"db": dnsTop})
	corefile := testenv.Block("test", "ready 127.0.0.1:@ready@", "enum db test",
		"enum absent copy.test {\ntransfer from "+primary.Addr+"\n}")
	s := testenv.Start(t, corefile, testenv.Files{"db": dnsTop})
	if status, body, _ := daemon.Get(s.Address("ready"), "/ready"); status != http.StatusServiceUnavailable ||
		body != "enum" {
		t.Errorf("with an empty secondary: %d %s", status, body)
	}
	if reply := s.Query("copy.test", dns.TypeSOA); reply.Rcode != dns.RcodeServerFailure {
		t.Errorf("an empty secondary answers %v", reply)
	}
	primary.Start()
	s.Exchange("udp", new(dns.Msg).SetNotify("copy.test."))
	testenv.Eventually(t, func() error {
		if status, body, _ := daemon.Get(s.Address("ready"), "/ready"); status != http.StatusOK {
			return fmt.Errorf("%d %s", status, body)
		}
		return nil
	})
}
