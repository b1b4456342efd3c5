package resolver

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/zone"
)

const (
	// ResolvConf is where Unix systems name their DNS servers.
	ResolvConf = "/etc/resolv.conf"
	// DefaultTimeout is how long a Stub waits for each reply, unless told otherwise.
	DefaultTimeout = 2 * time.Second

	dnsPort  = 53
	attempts = 3    // for each server that stays silent
	ednsSize = 1232 // passes any IPv6 path unfragmented
)

// ErrNotServed marks the failure of a server that works, but leaves the name to others.
var ErrNotServed = errors.New("ask a resolver, or a server of that zone")

// Referral is the failure of a server that has delegated the name. It counts as ErrNotServed.
type Referral struct {
	From         string
	Zone, Server string // the delegated zone, and the first of its name servers
}

func (r Referral) Error() string {
	return fmt.Sprintf("%s only refers to %s for %s; %v", r.From, r.Server, r.Zone, ErrNotServed)
}

func (Referral) Unwrap() error { return ErrNotServed }

// Stub asks DNS servers, recursive or authoritative. It talks to no others.
type Stub struct {
	// Servers are addresses with ports, tried in order.
	Servers []string
	Timeout time.Duration
	// Source, if set, is the address to ask from. A server may give each client other routes.
	Source netip.Addr
	// Trace, if set, is told each step.
	Trace func(step string)

	zones *zone.Catalog // If it is set, it is asked in place of any server.
}

// SystemServers returns the servers that a resolv.conf file names.
func SystemServers(path string) ([]string, error) {
	config, err := dns.ClientConfigFromFile(path)
	if err != nil {
		return nil, fmt.Errorf("cannot learn the system's DNS servers: %w", err)
	}
	var servers []string
	for _, host := range config.Servers {
		// The C library skips what is not an address too.
		if address, err := netip.ParseAddr(host); err == nil {
			servers = append(servers, netip.AddrPortFrom(address, dnsPort).String())
		}
	}
	if len(servers) == 0 {
		return nil, fmt.Errorf("%s names no DNS server", path)
	}
	return servers, nil
}

// ParseServer returns a DNS server's address with its port, which is 53 if text has none.
func ParseServer(text string) (string, error) {
	host, port, err := SplitAddress(text)
	if port == 0 {
		port = dnsPort
	}
	return net.JoinHostPort(host, strconv.Itoa(int(port))), err
}

// SplitAddress reads HOST or HOST:PORT, where HOST is a name or an IP address,
// in brackets if IPv6 has a port. The port is 0 if text has none.
func SplitAddress(text string) (host string, port uint16, err error) {
	host, portText, err := net.SplitHostPort(text)
	if err != nil {
		host = strings.TrimSuffix(strings.TrimPrefix(text, "["), "]")
	} else if number, err := strconv.ParseUint(portText, 10, 16); err != nil || number == 0 {
		return "", 0, fmt.Errorf("%.80q has no valid port; write one from 1 to 65535, as in 127.0.0.1:1053", text)
	} else {
		port = uint16(number)
	}
	if _, err := netip.ParseAddr(host); err != nil && !IsPlainName(host) {
		return "", 0, fmt.Errorf("%.80q is not an address; write HOST or HOST:PORT, as in 127.0.0.1:1053", text)
	}
	return host, port, nil
}

// IsPlainName reports whether name is a domain name of letters, digits, hyphens and underscores.
func IsPlainName(name string) bool {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."
	return strings.Trim(name, allowed) == "" && fitsDNS(name)
}

// fitsDNS reports whether name is within the limits of RFC 1035 §2.3.4.
func fitsDNS(name string) bool {
	var wire [255]byte
	length, err := dns.PackDomainName(dns.Fqdn(name), wire[:], 0, nil, false)
	return name != "" && err == nil && length <= len(wire)
}

// Tracef passes a step to Trace, if that is set.
func (s *Stub) Tracef(format string, args ...any) {
	if s.Trace != nil {
		s.Trace(fmt.Sprintf(format, args...))
	}
}

// ask returns the first reply that says something about name. It asks silent
// servers again, after the others have had their turn.
func (s *Stub) ask(ctx context.Context, name string, qtype uint16) (*dns.Msg, error) {
	if s.zones != nil {
		return s.askZones(name, qtype)
	}
	failure := errors.New("there is no DNS server to ask")
	failed := false
	pending := s.Servers
	for range attempts {
		var silent []string
		for _, server := range pending {
			reply, err := s.exchange(ctx, server, name, qtype)
			if err == nil {
				if err = usable(reply, server); err == nil {
					return reply, nil
				}
			}
			s.Tracef("%s %s: %v", name, dns.Type(qtype), err)
			// One server's refusal must not hide that another, which may know, has failed.
			if !failed || !errors.Is(err, ErrNotServed) {
				failure, failed = err, true
			}
			if errors.Is(err, ErrSilent) {
				silent = append(silent, server)
			}
		}
		pending = silent
	}
	return nil, failure
}

// exchange puts one question to one server, without EDNS or over TCP if need be.
func (s *Stub) exchange(ctx context.Context, server, name string, qtype uint16) (*dns.Msg, error) {
	query := new(dns.Msg).SetQuestion(name, qtype).SetEdns0(ednsSize, false)
	reply, err := s.send(ctx, "udp", server, query)
	if err == nil && reply.IsEdns0() == nil &&
		(reply.Rcode == dns.RcodeFormatError || reply.Rcode == dns.RcodeNotImplemented) {
		s.Tracef("%s knows no EDNS; asking without it", server)
		query.Extra = nil
		reply, err = s.send(ctx, "udp", server, query)
	}
	if err == nil && reply.Truncated {
		s.Tracef("%s %s: the reply is truncated; asking over TCP", name, dns.Type(qtype))
		reply, err = s.send(ctx, "tcp", server, query)
	}
	return reply, err
}

// ErrSilent marks the failure of a server that lets the time run out.
var ErrSilent = errors.New("does not reply")

func (s *Stub) send(ctx context.Context, network, server string, query *dns.Msg) (*dns.Msg, error) {
	client := dns.Client{Net: network, Timeout: s.Timeout}
	if client.Timeout == 0 {
		client.Timeout = DefaultTimeout
	}
	if s.Source.IsValid() {
		local := netip.AddrPortFrom(s.Source, 0)
		client.Dialer = &net.Dialer{Timeout: client.Timeout, LocalAddr: net.UDPAddrFromAddrPort(local)}
		if network == "tcp" {
			client.Dialer.LocalAddr = net.TCPAddrFromAddrPort(local)
		}
	}
	reply, _, err := client.ExchangeContext(ctx, query, server)
	var netErr net.Error
	switch {
	case network == "udp" && reply != nil && reply.Truncated:
		return reply, nil // even if it is cut in mid-record
	case errors.As(err, &netErr) && netErr.Timeout():
		return nil, fmt.Errorf("%s %w within %v", server, ErrSilent, client.Timeout)
	case err != nil:
		return nil, fmt.Errorf("cannot ask %s over %s: %w", server, strings.ToUpper(network), RootCause(err))
	case reply.Truncated:
		return nil, fmt.Errorf("%s truncates its reply even over TCP", server)
	case !answers(reply, query.Question[0]):
		return nil, fmt.Errorf("%s replies to another question than was asked", server)
	}
	return reply, nil
}

// RootCause strips a network error of the addresses and system calls that wrap it.
func RootCause(err error) error {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return err
}

func answers(reply *dns.Msg, question dns.Question) bool {
	if !reply.Response {
		return false
	}
	if len(reply.Question) == 0 { // only errors may leave it out
		return reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError
	}
	echo := reply.Question[0]
	return echo.Qtype == question.Qtype && echo.Qclass == question.Qclass && sameName(echo.Name, question.Name)
}

// explanation returns what a reply's extended error (RFC 8914) adds to a refusal, in brackets, or "".
func explanation(reply *dns.Msg) string {
	opt := reply.IsEdns0()
	if opt == nil {
		return ""
	}
	for _, option := range opt.Option {
		reason, ok := option.(*dns.EDNS0_EDE)
		switch {
		case !ok:
		case reason.ExtraText != "":
			return fmt.Sprintf(" (%q)", reason.ExtraText) // The quoting keeps a server's text off the terminal's controls.
		case reason.InfoCode == dns.ExtendedErrorCodeProhibited:
			return " (this address may not ask)"
		}
	}
	return ""
}

// usable fails on errors, and on empty replies that deny nothing (RFC 2308 §2.2).
func usable(reply *dns.Msg, server string) error {
	switch reply.Rcode {
	case dns.RcodeSuccess, dns.RcodeNameError:
	case dns.RcodeRefused, dns.RcodeNotAuth:
		return fmt.Errorf("%s refuses the question%s; %w", server, explanation(reply), ErrNotServed)
	default:
		return fmt.Errorf("%s fails with %s", server, rcodeName(reply.Rcode))
	}
	if len(reply.Answer) > 0 || denies(reply, reply.Question[0].Name) {
		return nil
	}
	for _, rr := range reply.Ns {
		if ns, ok := rr.(*dns.NS); ok && reply.Rcode == dns.RcodeSuccess {
			return Referral{From: server, Zone: ns.Hdr.Name, Server: ns.Ns}
		}
	}
	if !reply.Authoritative && !reply.RecursionAvailable {
		return fmt.Errorf("%s neither holds the zone nor resolves; %w", server, ErrNotServed)
	}
	return nil
}

// denies reports whether reply has the SOA of a zone that holds name, as negative answers do.
func denies(reply *dns.Msg, name string) bool {
	for _, rr := range reply.Ns {
		if rr.Header().Rrtype == dns.TypeSOA && dns.IsSubDomain(rr.Header().Name, name) {
			return true
		}
	}
	return false
}

func rcodeName(rcode int) string {
	if name, ok := dns.RcodeToString[rcode]; ok {
		return name
	}
	return "code " + strconv.Itoa(rcode)
}

func sameName(a, b string) bool { return strings.EqualFold(a, b) }
