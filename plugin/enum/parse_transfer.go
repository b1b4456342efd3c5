package enum

import (
	"net/netip"
	"slices"
	"strconv"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/corefile"
	"github.com/dialtree/dialtree/internal/secondary"
)

const transferUsage = "transfer from ADDRESS... [key KEY [ALGORITHM]], or transfer limit RECORDS"

func (d *directive) parseTransfer(s corefile.Statement) (err error) {
	switch {
	case s.Args[0] == "from":
		return d.parsePrimaries(s, s.Args[1:])
	case s.Args[0] == "to":
		return s.Faultf("transfers out belong to the transfer plugin; add to this server block: transfer { to %s }",
			s.Args[1])
	case s.Args[0] != "limit" || len(s.Args) > 2:
		return s.WrongArguments(transferUsage)
	}
	if d.TransferLimit, err = strconv.ParseUint(s.Args[1], 10, 63); err != nil || d.TransferLimit == 0 {
		return s.Faultf("%q is not a count of records; write one such as %d", s.Args[1], defaultTransferLimit)
	}
	return nil
}

func (d *directive) parsePrimaries(s corefile.Statement, addresses []string) (err error) {
	var key secondary.Key
	if at := slices.Index(addresses, "key"); at >= 0 {
		keyArgs := addresses[at+1:]
		addresses = addresses[:at]
		if at == 0 || len(keyArgs) == 0 || len(keyArgs) > 2 {
			return s.WrongArguments(transferUsage)
		}
		if key, err = d.key(s, keyArgs[0]); err != nil {
			return err
		}
		if len(keyArgs) == 2 {
			key.Algorithm = dns.CanonicalName(keyArgs[1])
		}
		if !secondary.KnownAlgorithm(key.Algorithm) {
			return s.Faultf("%q is not a TSIG algorithm; use hmac-sha1, hmac-sha224, hmac-sha256, hmac-sha384 or hmac-sha512",
				keyArgs[1])
		}
	}
	if len(d.Primaries) > 0 && key != d.Key {
		return s.Faultf("the primaries of a zone share one key; give the same on each line")
	}
	for _, text := range addresses {
		primary, err := netip.ParseAddrPort(text)
		if address, bare := netip.ParseAddr(text); bare == nil {
			primary, err = netip.AddrPortFrom(address, 53), nil
		}
		if err != nil {
			return s.Faultf("%q is not an IP address; write one such as 192.0.2.1 or [2001:db8::1]:5353", text)
		}
		d.Primaries = append(d.Primaries, netip.AddrPortFrom(primary.Addr().Unmap(), primary.Port()))
	}
	d.Key = key
	return nil
}
