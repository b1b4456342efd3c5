package client

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"math/rand/v2"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dialtree/dialtree/internal/iris/lwz"
	"github.com/dialtree/dialtree/internal/iris/xpc"
	"github.com/dialtree/dialtree/internal/resolver"
	"github.com/dialtree/dialtree/internal/testenv"
)

// noise returns names that compress badly.
func noise(count, length int) []string {
	random := rand.New(rand.NewPCG(1, 2))
	names := make([]string, count)
	for i := range names {
		for len(names[i]) < length {
			names[i] += fmt.Sprintf("%08x", random.Uint32())
		}
	}
	return names
}

func TestRetransmissionDoublesUpToSixtyFold(t *testing.T) {
	t.Parallel()
	c, log := mockLWZ(t, func(int, heard) []lwz.Response { return nil })
	var steps []string
	c.firstWait, c.DNS.Trace = 2*time.Millisecond, func(step string) { steps = append(steps, step) }
	start := time.Now()
	wantFailure(t, ask(t, c, "a")[0], "no reply (packets sent: 6)")
	if elapsed := time.Since(start); elapsed < 63*c.firstWait ||
		!slices.Contains(steps, "no reply after 32ms; sending again") {
		t.Errorf("gave up after %v and %q", elapsed, steps)
	}
	wantFailure(t, ask(t, c, "b")[0], "no reply")
	testenv.Eventually(t, func() error {
		if all := log(); len(all) != 6 || slices.ContainsFunc(all, func(h heard) bool { return h.ID != all[0].ID }) {
			return fmt.Errorf("want one packet six times, and none for a server that has failed; heard %v", all)
		}
		return nil
	})
}

func TestTimeoutEndsRetransmission(t *testing.T) {
	t.Parallel()
	c, _ := mockLWZ(t, func(int, heard) []lwz.Response { return nil })
	c.Timeout = 50 * time.Millisecond
	if o := ask(t, c, "a")[0]; o.Err == nil {
		t.Errorf("got %v", o)
	}
}

func TestLostPacketsAndStrayResponses(t *testing.T) {
	t.Parallel()
	c, _ := mockLWZ(t, func(n int, h heard) []lwz.Response {
		stray := h.reply(lwz.XML, []byte(response("<answer/><nameNotFound/>")))
		stray.ID ^= 1
		if n == 1 {
			return []lwz.Response{stray}
		}
		return append([]lwz.Response{stray}, h.echo()...)
	})
	c.firstWait = 200 * time.Millisecond
	wantEchoes(t, c, "a")
}

func TestTransactionIDsAreRandom(t *testing.T) {
	t.Parallel()
	var firsts []uint16
	steps := map[uint16]bool{}
	for range 4 {
		c, log := mockLWZ(t, func(_ int, h heard) []lwz.Response { return h.echo() })
		for range 17 {
			wantEchoes(t, c, "a")
		}
		all := log()
		for i := range 16 {
			steps[all[i+1].ID-all[i].ID] = true
		}
		firsts = append(firsts, all[0].ID)
	}
	if len(steps) < 56 || len(slices.Compact(firsts)) == 1 {
		t.Errorf("%d different steps in 64, from %d", len(steps), firsts)
	}
}

func TestBatchesAreSplitToFit(t *testing.T) {
	t.Parallel()
	echoing := func(_ int, h heard) []lwz.Response { return h.echo() }
	for name, test := range map[string]struct {
		respond func(int, heard) []lwz.Response
		names   []string
		want    string // the search sets of each packet, with z if it is deflated
	}{
		"small":           {echoing, noise(3, 8), "3"},
		"the most":        {echoing, noise(maxBatch, 8), "32z"},
		"one more":        {echoing, noise(maxBatch+1, 8), "32z 1"},
		"a large request": {echoing, noise(maxBatch, 112), "16z 16z"},
		"a large response": {func(_ int, h heard) []lwz.Response {
			if h.sets() > 2 {
				return h.tooLarge()
			}
			return h.echo()
		}, noise(5, 8), "5 2 3 1 2"},
		"no inflation": {func(_ int, h heard) []lwz.Response {
			if h.Deflated {
				return []lwz.Response{h.reply(lwz.OtherInfo, []byte(other("no-inflation-support-error")))}
			}
			return h.echo()
		}, noise(maxBatch, 8), "32z 8 8 8 8"},
	} {
		c, log := mockLWZ(t, test.respond)
		wantEchoes(t, c, test.names...)
		var got []string
		for _, h := range log() {
			got = append(got, fmt.Sprint(h.sets(), map[bool]string{true: "z"}[h.Deflated]))
			if h.size > maxPacket || h.MaxResponse != maxPacket {
				t.Errorf("%s: a packet of %d octets allows %d", name, h.size, h.MaxResponse)
			}
		}
		if strings.Join(got, " ") != test.want {
			t.Errorf("%s: sent %q, want %s", name, got, test.want)
		}
	}
}

func TestOnlyWhatExceedsAPacketIsDeflated(t *testing.T) {
	t.Parallel()
	c, log := mockLWZ(t, func(_ int, h heard) []lwz.Response { return h.echo() })
	first := strings.Repeat("a", 500)
	wantEchoes(t, c, first, "b")
	second := strings.Repeat("b", 1+maxPacket-log()[0].size)
	wantEchoes(t, c, first, second)
	wantEchoes(t, c, first, second+"b")
	if all := log(); all[1].size != maxPacket || all[1].Deflated || !all[2].Deflated {
		t.Errorf("sent %d octets with %v, then %v", all[1].size, all[1].Header, all[2].Header)
	}
}

func TestSizeErrorMovesToXPC(t *testing.T) {
	t.Parallel()
	c, _ := mockLWZ(t, func(_ int, h heard) []lwz.Response {
		if strings.Contains(string(h.Payload), "large") {
			return h.tooLarge()
		}
		return h.echo()
	})
	wantFailure(t, ask(t, c, "large")[0], "no XPC server takes it")
	c.Overflow = mockXPC(t, nil, echoPart)
	for range 2 { // the second time, the server has ended the session
		if o := wantEchoes(t, c, "a", "large", "b"); o[0].Server.Transport != LWZ || o[1].Server.Transport != XPC ||
			o[2].Server.Transport != LWZ {
			t.Errorf("asked %v, %v and %v", o[0].Server, o[1].Server, o[2].Server)
		}
	}
}

func TestNamedServerMayShowItsOwnCertificate(t *testing.T) {
	t.Parallel()
	lender := httptest.NewTLSServer(nil) // its certificate is for 127.0.0.1
	lender.Close()
	roots := x509.NewCertPool()
	roots.AddCert(lender.Certificate())
	c := Client{DNS: new(resolver.Stub), TLS: &tls.Config{RootCAs: roots}, Timeout: testenv.Patience}
	c.Server = mockXPC(t, &tls.Config{Certificates: lender.TLS.Certificates}, echoPart)
	defer c.Close()
	query, _ := Lookup(DCHK, "domain-name", "a")
	if o := c.Ask(t.Context(), []Request{
		{Query: query, Authority: Authority{Host: "e164.arpa"}, Transport: XPCS},
	})[0]; o.Status != Found {
		t.Error(o.Err)
	}
}

func TestReplyLimit(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	padded := func(request []byte, size int) []byte {
		document := echo(request)
		return append(document, strings.Repeat(" ", size-len(document))...)
	}
	for _, size := range []int{maxReply, maxReply + 1} {
		packets, _ := mockLWZ(t, func(_ int, h heard) []lwz.Response {
			return []lwz.Response{h.reply(lwz.XML, padded(h.Payload, size))}
		})
		stream, _ := mockLWZ(t, func(_ int, h heard) []lwz.Response { return h.tooLarge() })
		stream.Overflow = mockXPC(t, nil, func(request []byte) xpc.Part {
			return xpc.Part{Type: xpc.AppData, Data: padded(request, size)}
		})
		for _, c := range []*Client{packets, stream} {
			if o := ask(t, c, "a")[0]; (o.Err == nil) != (size == maxReply) {
				t.Errorf("%d octets: %v", size, o.Err)
			}
		}
	}
}
