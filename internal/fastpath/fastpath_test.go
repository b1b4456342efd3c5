package fastpath

import (
	"net"
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"go.uber.org/goleak"

	"github.com/dialtree/dialtree/internal/answer"
	"github.com/dialtree/dialtree/internal/udp"
	"github.com/dialtree/dialtree/internal/zone"
)

func testRouter(t *testing.T, counter prometheus.Counter) *Router {
	b := zone.NewBuilder("e164.arpa.", "e164.arpa.")
	for _, text := range []string{"e164.arpa. SOA a. b. 1 1 1 1 1", "e164.arpa. NS a.", "*.e164.arpa. TXT fast"} {
		rr, _ := dns.NewRR(text)
		_ = b.AddRR(rr)
	}
	layer, err := b.Build()
	if err != nil {
		t.Fatal(err)
	}
	route := &Route{
		Policy: &answer.Policy{Catalog: zone.NewCatalog(map[string]zone.Provider{"e164.arpa.": zone.New(layer, nil, nil)})},
		Meters: func(Kind) *Meters { return &Meters{Counters: []prometheus.Counter{counter}} },
	}
	panics := new(Route)
	return NewRouter(map[string]*Route{"e164.arpa.": route, "4.E164.arpa.": nil, "panic.": panics})
}

func newCounter() prometheus.Counter { return prometheus.NewCounter(prometheus.CounterOpts{Name: "n"}) }

func TestAnswersAllocateNothing(t *testing.T) {
	router, r, buffer := testRouter(t, newCounter()), new(Responder), make([]byte, 0, 512)
	packet, _ := new(dns.Msg).SetQuestion("1.2.3.e164.arpa.", dns.TypeTXT).SetEdns0(1232, false).Pack()
	if allocations := testing.AllocsPerRun(100, func() {
		if reply, _ := r.Respond(router, buffer, packet, netip.Addr{}); reply == nil {
			t.Fatal("no answer")
		}
	}); allocations != 0 {
		t.Errorf("%v allocations a query", allocations)
	}
}

func TestListenerTakesAllAndHandsOverTheRest(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("fastpath needs Linux")
	}
	defer goleak.VerifyNone(t)
	l, other := listenBesideUnreadSocket(t)
	defer l.Close()
	counter := newCounter()
	chain := dns.HandlerFunc(func(w dns.ResponseWriter, m *dns.Msg) {
		if _, ok := w.RemoteAddr().(*net.UDPAddr); ok {
			_ = w.WriteMsg(new(dns.Msg).SetRcode(m, dns.RcodeNotZone))
		}
	})
	for range 2 {
		if err := l.Serve(testRouter(t, counter), ChainConfig{Server: &dns.Server{Handler: chain}}); err != nil {
			t.Fatal(err)
		}
		for i := range 50 {
			name := []string{"1.e164.arpa.", "1.4.e164.ARPA.", "example.", "a\\.4.e164.arpa.", "panic."}[i%5]
			reply, _, err := (&dns.Client{Timeout: 10 * time.Second}).Exchange(new(dns.Msg).SetQuestion(name, dns.TypeTXT),
				other.LocalAddr().String())
			if err != nil || strings.Contains(reply.String(), "fast") != (i%5 == 0 || i%5 == 3) {
				t.Fatalf("%s: %v, %v", name, reply, err)
			}
		}
	}
	if got := testutil.ToFloat64(counter); got != 40 {
		t.Errorf("counted %v", got)
	}
}

// listenBesideUnreadSocket returns a Listener, which the caller must close, and the socket
// that had its address first. That one is never read, as if it were CoreDNS's.
func listenBesideUnreadSocket(t *testing.T) (*Listener, *udp.Conn) {
	t.Helper()
	other, err := listenShared("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = other.Close() })
	l, err := Listen(other.LocalAddr().String(), 1)
	if err != nil {
		t.Fatal(err)
	}
	return l, other
}
