package enum

import (
	"net/netip"
	"slices"
	"strconv"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/corefile"
	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/secondary"
)

const transferUsage = "transfer from|notify ADDRESS... [key KEY [ALGORITHM]], or transfer limit RECORDS"

func (d *directive) parseTransfer(s corefile.Statement) (err error) {
	switch {
	case s.Args[0] == "from":
		return d.parsePrimaries(s, s.Args[1:])
	case s.Args[0] == "notify":
		return d.parseNotified(s, s.Args[1:])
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

func (d *directive) parsePrimaries(s corefile.Statement, args []string) error {
	primaries, key, err := d.parsePeers(s, args)
	if err != nil {
		return err
	}
	if len(d.Primaries) > 0 && key != d.Key {
		return s.Faultf("the primaries of a zone share one key; give the same on each line")
	}
	d.Primaries, d.Key = append(d.Primaries, primaries...), key
	return nil
}

func (d *directive) parseNotified(s corefile.Statement, args []string) error {
	addresses, key, err := d.parsePeers(s, args)
	if err != nil {
		return err
	}
	for _, address := range addresses {
		if slices.ContainsFunc(d.Notified, func(other authority.Peer) bool { return other.Address == address }) {
			return s.Faultf("%s is notified twice; keep one", address)
		}
		d.Notified = append(d.Notified, authority.Peer{Address: address, Key: key})
	}
	return nil
}

// parsePeers reads: ADDRESS... [key KEY [ALGORITHM]].
func (d *directive) parsePeers(
	s corefile.Statement, args []string,
) (addresses []netip.AddrPort, key secondary.Key, err error) {
	if at := slices.Index(args, "key"); at >= 0 {
		keyArgs := args[at+1:]
		args = args[:at]
		if at == 0 || len(keyArgs) == 0 || len(keyArgs) > 2 {
			return nil, key, s.WrongArguments(transferUsage)
		}
		if key, err = d.parseSigningKey(s, keyArgs); err != nil {
			return nil, key, err
		}
	}
	for _, text := range args {
		peer, err := netip.ParseAddrPort(text)
		if address, bare := netip.ParseAddr(text); bare == nil {
			peer, err = netip.AddrPortFrom(address, 53), nil
		}
		if err != nil {
			return nil, key, s.Faultf("%q is not an IP address; write one such as 192.0.2.1 or [2001:db8::1]:5353", text)
		}
		addresses = append(addresses, netip.AddrPortFrom(peer.Addr().Unmap(), peer.Port()))
	}
	return addresses, key, nil
}

// parseSigningKey reads: KEY [ALGORITHM].
func (d *directive) parseSigningKey(s corefile.Statement, args []string) (secondary.Key, error) {
	key, err := d.key(s, args[0])
	if err != nil || len(args) == 1 {
		return key, err
	}
	key.Algorithm = dns.CanonicalName(args[1])
	if dnswire.TSIGHash(key.Algorithm) == nil {
		return key, s.Faultf("%q is not a TSIG algorithm; use %s", args[1], dnswire.TSIGAlgorithms)
	}
	return key, nil
}
