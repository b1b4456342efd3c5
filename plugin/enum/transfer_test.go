package enum

import (
	"errors"
	"testing"

	"github.com/miekg/dns"
)

// Over HTTPS, QUIC and gRPC, nothing keeps a reload from passing a request.
func TestAReplacedInstanceSendsNoTransfer(t *testing.T) {
	const origin = "3.4.e164.arpa."
	_, h := newServer(t, "")
	z := h.zones[origin]
	expect := func(want error) {
		t.Helper()
		for _, request := range []*dns.Msg{new(dns.Msg).SetAxfr(origin), new(dns.Msg).SetIxfr(origin, 0, "a.", "b.")} {
			transfer := outgoingTransfer{zone: z}
			transfer.decode(request)
			_, streamErr := transfer.records()
			_, messageErr := transfer.oneMessage(dns.MaxMsgSize)
			if !errors.Is(streamErr, want) || !errors.Is(messageErr, want) {
				t.Errorf("%v: got %v and %v, want %v", request.Question, streamErr, messageErr, want)
			}
		}
	}
	expect(nil)
	(&instance{zones: []*servedZone{z}}).freeze()
	expect(errReloaded)
}
