package resolver

import (
	"errors"
	"strings"
	"testing"

	"github.com/miekg/dns"
)

func TestARefusalGivesTheServersReason(t *testing.T) {
	for want, reason := range map[string]*dns.EDNS0_EDE{
		"question (this address may not ask);": {InfoCode: dns.ExtendedErrorCodeProhibited},
		`question ("rate limit exceeded");`:    {ExtraText: "rate limit exceeded"},
		`question ("\x1b[2J");`:                {ExtraText: "\x1b[2J"},
		"question;":                            {InfoCode: dns.ExtendedErrorCodeNotAuthoritative},
	} {
		reply := new(dns.Msg).SetEdns0(1232, false)
		reply.Rcode, reply.IsEdns0().Option = dns.RcodeRefused, []dns.EDNS0{reason}
		err := usable(reply, "server")
		if !errors.Is(err, ErrNotServed) || !strings.Contains(err.Error(), want) {
			t.Errorf("want %s, got %v", want, err)
		}
	}
}
