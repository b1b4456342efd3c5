package irislwz

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/coredns/caddy"
	"golang.org/x/text/encoding"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/corefile"
	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/internal/iris/lwz"
	"github.com/dialtree/dialtree/internal/iris/xpc"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/registry"
	"github.com/dialtree/dialtree/plugin/internal/block"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
	"github.com/dialtree/dialtree/plugin/internal/listen"
	"github.com/dialtree/dialtree/plugin/internal/watch"
)

const (
	defaultRate       = 200
	maxRate           = 1_000_000_000 // The limiter counts nanoseconds.
	defaultMaxResults = 100
	maxMaxResults     = 100_000
)

// An irisBlock is the `irislwz` directives of one server block.
type irisBlock struct {
	*block.Block
	services []*service
}

// A service is one directive.
type service struct {
	load.Place
	hosts    []string // the server block's bind addresses
	site     iris.Site
	files    []string // the files of registration data
	encoding string   // the encoding of the files, or ""
	charset  encoding.Encoding
	reload   time.Duration
	sockets  []socket
	warnings []load.Fault
}

// A socket is a line's request for a listener. Only that of an `xpcs` line has a Certificate.
type socket struct {
	listen.Address
	watch.Certificate
	load.Place
}

const many = corefile.Unbounded

var serviceSyntax = corefile.Syntax[service]{
	{Usage: "authority NAME...", MinArgs: 1, MaxArgs: many, Repeats: true, Apply: (*service).parseAuthority},
	{Usage: "encoding NAME", MinArgs: 1, MaxArgs: 1, Apply: (*service).parseEncoding},
	{Usage: "from CIDR...", MinArgs: 1, MaxArgs: many, Repeats: true, Apply: (*service).parseFrom},
	{Usage: "max_results N", MinArgs: 1, MaxArgs: 1, Apply: (*service).parseMaxResults},
	{Usage: "ratelimit N", MinArgs: 1, MaxArgs: 1, Apply: (*service).parseRate},
	{Usage: "registry FILE...", MinArgs: 1, MaxArgs: many, Repeats: true, Apply: (*service).parseRegistry},
	{Usage: "reload DURATION", MinArgs: 1, MaxArgs: 1, Apply: (*service).parseReload},
	{Usage: "xpc [ADDRESS]", MaxArgs: 1, Repeats: true, Apply: (*service).parseXPC},
	{Usage: "xpcs ADDRESS CERT KEY [CA]", MinArgs: 3, MaxArgs: 4, Repeats: true, Apply: (*service).parseXPCS},
}.Flat()

func parse(c *caddy.Controller) (*irisBlock, error) {
	b := &irisBlock{Block: block.Of(c)}
	for _, s := range coredns.Statements(c) {
		if len(s.Args) > 1 {
			return nil, s.WrongArguments("irislwz [ADDRESS], and repeat the directive for another address")
		}
		v := &service{
			Place:  s.Place,
			hosts:  b.Config.ListenHosts,
			reload: watch.DefaultInterval,
			site:   iris.Site{Zones: b.Zones, Gate: b.Gate, Rate: defaultRate, MaxResults: defaultMaxResults},
		}
		if err := v.listen(s, "udp", lwz.Port, watch.Certificate{}); err != nil {
			return nil, err
		}
		if err := serviceSyntax.Apply(v, s.Block); err != nil {
			return nil, err
		}
		b.services = append(b.services, v)
	}
	return b, nil
}

func (v *service) parseRegistry(s corefile.Statement) error {
	for _, name := range s.Args {
		if path := s.Path(name); !slices.Contains(v.files, path) {
			v.files = append(v.files, path)
		}
	}
	return nil
}

func (v *service) parseEncoding(s corefile.Statement) (err error) {
	v.encoding = s.Args[0]
	if v.charset, err = load.Encoding(v.encoding); err != nil {
		return s.Faultf("%v", err)
	}
	return nil
}

func (v *service) parseReload(s corefile.Statement) (err error) {
	v.reload, err = s.Interval(s.Args[0])
	return err
}

func (v *service) parseRate(s corefile.Statement) (err error) {
	v.site.Rate, err = s.Number(s.Args[0], 0, maxRate)
	return err
}

func (v *service) parseMaxResults(s corefile.Statement) (err error) {
	v.site.MaxResults, err = s.Number(s.Args[0], 1, maxMaxResults)
	return err
}

func (v *service) parseAuthority(s corefile.Statement) error {
	for _, text := range s.Args {
		name, err := registry.ParseName(text)
		if ip, notIP := netip.ParseAddr(strings.Trim(text, "[]")); notIP == nil {
			name, err = iris.AddressAuthority(ip), nil
		}
		if err != nil {
			return s.Faultf("%q is not an authority; write a domain name or an IP address, with no port", text)
		}
		v.site.Authorities = append(v.site.Authorities, name)
	}
	return nil
}

func (v *service) parseFrom(s corefile.Statement) error {
	for _, text := range s.Args {
		if address, err := netip.ParseAddr(text); err == nil {
			text = address.WithZone("").String() // Askers are compared without their interface.
		}
		network, err := clients.ParseNetwork(text)
		if !network.IsValid() {
			return s.Faultf("%v", err)
		}
		if err != nil { // Corefiles that have this slip must keep loading.
			v.warnings = append(v.warnings, s.Faultf("all of %s may ask: %v", network, err))
		}
		v.site.From = append(v.site.From, network)
	}
	return nil
}

func (v *service) parseXPC(s corefile.Statement) error {
	return v.listen(s, "tcp", xpc.Port, watch.Certificate{})
}

func (v *service) parseXPCS(s corefile.Statement) error {
	c := watch.Certificate{Chain: s.Path(s.Args[1]), Key: s.Path(s.Args[2])}
	if len(s.Args) > 3 {
		c.Authorities = s.Path(s.Args[3])
	}
	return v.listen(s, "tcp", xpc.TLSPort, c)
}

// listen reads the statement's first argument, if there is one, as an address.
func (v *service) listen(s corefile.Statement, network string, port uint16, c watch.Certificate) error {
	text := ""
	if len(s.Args) > 0 {
		text = s.Args[0]
	}
	addresses, err := listen.Parse(network, text, v.hosts, port)
	if err != nil {
		return s.Faultf("%v", err)
	}
	for _, address := range addresses {
		v.sockets = append(v.sockets, socket{address, c, s.Place})
	}
	return nil
}
