package irislwz

import (
	"fmt"
	"maps"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"

	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/internal/iris/lwz"
	"github.com/dialtree/dialtree/internal/iris/xpc"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/registry"
)

const (
	defaultRate       = 200
	maxRate           = 1_000_000_000 // the limiter counts nanoseconds
	defaultMaxResults = 100
	maxMaxResults     = 100_000
	defaultReload     = 5 * time.Second
)

// A place is a line of the Corefile.
type place struct {
	file string
	line int
}

func (p place) faultf(format string, args ...any) load.Fault {
	return load.Fault{File: p.file, Line: p.line, Message: load.Printable(fmt.Sprintf(format, args...))}
}

// A block is the `irislwz` directives of one server block.
type block struct {
	server   *dnsserver.Config
	services []*service
	zones    *blockZones
}

// A service is one directive.
type service struct {
	place
	site    iris.Site
	files   []string // of registration data
	reload  time.Duration
	sockets []socket
}

// An address is what a listener is known by.
type address struct {
	network string // "udp" or "tcp"
	host    netip.Addr
	port    uint16
}

// String leaves out the host that stands for every interface.
func (a address) String() string {
	if !a.host.IsValid() {
		return ":" + strconv.Itoa(int(a.port))
	}
	return netip.AddrPortFrom(a.host, a.port).String()
}

// A socket is a line's request for a listener.
type socket struct {
	address
	credentials
	place
}

func parse(c *caddy.Controller) (*block, error) {
	b := &block{server: dnsserver.GetConfig(c)}
	b.zones = newBlockZones(b.server, c.ServerBlockKeys)
	for c.Next() {
		s, err := parseService(c, b.server)
		if err != nil {
			return nil, err
		}
		s.site.Zones = b.zones.current.Load
		b.services = append(b.services, s)
	}
	return b, nil
}

// A line is a directive or property being read.
type line struct {
	place
	args    []string
	server  *dnsserver.Config
	service *service
}

type property struct {
	usage            string
	minArgs, maxArgs int
	repeats          bool
	apply            func(line) error
}

const unbounded = 1 << 30

var properties = map[string]property{
	"registry":    {"registry FILE...", 1, unbounded, true, line.registry},
	"reload":      {"reload DURATION", 1, 1, false, line.reload},
	"authority":   {"authority NAME...", 1, unbounded, true, line.authority},
	"from":        {"from CIDR...", 1, unbounded, true, line.from},
	"ratelimit":   {"ratelimit N", 1, 1, false, func(l line) error { return l.number(&l.service.site.Rate, 0, maxRate) }},
	"max_results": {"max_results N", 1, 1, false, func(l line) error { return l.number(&l.service.site.MaxResults, 1, maxMaxResults) }},
	"xpc":         {"xpc [ADDRESS]", 0, 1, true, func(l line) error { return l.listen("tcp", xpc.Port, credentials{}) }},
	"xpcs":        {"xpcs ADDRESS CERT KEY [CA]", 3, 4, true, line.xpcs},
}

func parseService(c *caddy.Controller, server *dnsserver.Config) (*service, error) {
	s := &service{place: place{c.File(), c.Line()}, reload: defaultReload, site: iris.Site{Rate: defaultRate, MaxResults: defaultMaxResults}}
	first := line{s.place, c.RemainingArgs(), server, s}
	if len(first.args) > 1 {
		return nil, s.faultf("wrong arguments; write: irislwz [ADDRESS], and repeat the directive for another address")
	}
	if err := first.listen("udp", lwz.Port, credentials{}); err != nil {
		return nil, err
	}
	seen := map[string]bool{}
	for open := c.NextArg(); open && c.Next() && c.Val() != "}"; {
		name, l := c.Val(), line{place: place{c.File(), c.Line()}, server: server, service: s}
		for open && c.NextArg() { // Caddy's NextBlock takes the brace of a one-line block for an argument
			if open = c.Val() != "}"; open {
				l.args = append(l.args, c.Val())
			}
		}
		p, known := properties[name]
		switch {
		case !known:
			return nil, l.faultf("unknown property %q; use one of: %s", name, strings.Join(slices.Sorted(maps.Keys(properties)), ", "))
		case len(l.args) < p.minArgs || len(l.args) > p.maxArgs || slices.Contains(l.args, "{"):
			return nil, l.faultf("wrong arguments; write: %s", p.usage)
		case seen[name] && !p.repeats:
			return nil, l.faultf("%s is given twice; keep one", name)
		}
		seen[name] = true
		if err := p.apply(l); err != nil {
			return nil, err
		}
	}
	return s, nil
}

func (l line) path(name string) string {
	if filepath.IsAbs(name) {
		return filepath.Clean(name)
	}
	return filepath.Join(l.server.Root, name)
}

func (l line) registry() error {
	for _, name := range l.args {
		if path := l.path(name); !slices.Contains(l.service.files, path) {
			l.service.files = append(l.service.files, path)
		}
	}
	return nil
}

func (l line) reload() (err error) {
	if l.service.reload, err = time.ParseDuration(l.args[0]); err != nil || l.service.reload < 0 {
		return l.faultf("%q is not a duration; write one such as 30s, or 0 for never", l.args[0])
	}
	return nil
}

func (l line) authority() error {
	for _, text := range l.args {
		name, err := registry.ParseName(text)
		if ip, notIP := netip.ParseAddr(strings.Trim(text, "[]")); notIP == nil {
			name, err = iris.AddressAuthority(ip), nil
		}
		if err != nil {
			return l.faultf("%q is not an authority; write a domain name or an IP address, with no port", text)
		}
		l.service.site.Authorities = append(l.service.site.Authorities, name)
	}
	return nil
}

func (l line) from() error {
	for _, text := range l.args {
		prefix, err := netip.ParsePrefix(text)
		if ip, notIP := netip.ParseAddr(text); notIP == nil {
			prefix, err = ip.Prefix(ip.BitLen())
		}
		if err != nil {
			return l.faultf("%q is not a network; write one such as 192.0.2.0/24, or a single address", text)
		}
		if ip := prefix.Addr(); ip.Is4In6() && prefix.Bits() >= 96 { // clients are compared unmapped
			prefix = netip.PrefixFrom(ip.Unmap(), prefix.Bits()-96)
		}
		l.service.site.From = append(l.service.site.From, prefix.Masked())
	}
	return nil
}

func (l line) number(target *int, least, most int) (err error) {
	if *target, err = strconv.Atoi(l.args[0]); err != nil || *target < least || *target > most {
		return l.faultf("%q is out of range; write a whole number from %d to %d", l.args[0], least, most)
	}
	return nil
}

func (l line) xpcs() error {
	c := credentials{certificate: l.path(l.args[1]), key: l.path(l.args[2])}
	if len(l.args) > 3 {
		c.authorities = l.path(l.args[3])
	}
	return l.listen("tcp", xpc.TLSPort, c)
}

// listen reads the first argument, if there is one, as an address. One without
// a host is on the block's bind addresses.
func (l line) listen(network string, port uint16, c credentials) error {
	text := ""
	if len(l.args) > 0 {
		text = l.args[0]
	}
	host, portText := splitAddress(text)
	if portText != "" {
		n, err := strconv.ParseUint(portText, 10, 16)
		if port = uint16(n); err != nil || n == 0 {
			return l.faultf("%q has no valid port; write HOST:PORT with a port from 1 to 65535", text)
		}
	}
	hosts := l.server.ListenHosts
	if host != "" {
		hosts = []string{host}
	}
	for _, host := range hosts {
		if host == "localhost" {
			host = "127.0.0.1"
		}
		ip, err := netip.ParseAddr(host)
		if err != nil && host != "" {
			return l.faultf("%q is not an address to listen on; write one such as 192.0.2.1:%[2]d, [2001:db8::1]:%[2]d or :%[2]d", text, port)
		}
		if ip = ip.Unmap(); ip.IsUnspecified() {
			ip = netip.Addr{}
		}
		l.service.sockets = append(l.service.sockets, socket{address{network, ip, port}, c, l.place})
	}
	return nil
}

// splitAddress takes a host, a port, or both.
func splitAddress(text string) (host, port string) {
	if strings.Trim(text, "0123456789") == "" {
		return "", text
	}
	host = text
	if colon := strings.LastIndexByte(text, ':'); colon >= 0 && (strings.Count(text, ":") == 1 || strings.HasSuffix(text[:colon], "]")) {
		host, port = text[:colon], text[colon+1:]
	}
	return strings.TrimSuffix(strings.TrimPrefix(host, "["), "]"), port
}
