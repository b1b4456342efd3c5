package coredns

import (
	"bytes"
	"maps"
	"net"
	"slices"
	"strings"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/pkg/transport"
)

const plainScheme = transport.DNS + "://"

// IsPlainDNS reports whether a server's label, or a server block's key, is for UDP and TCP.
func IsPlainDNS(address string) bool { return strings.HasPrefix(address, plainScheme) }

// ListenAddress returns the host and port of a server on plain DNS.
func ListenAddress(server *dnsserver.Server) string {
	return strings.TrimPrefix(server.Addr, plainScheme)
}

// ServerLabel returns the address by which CoreDNS groups server blocks into servers,
// and labels their metrics. CoreDNS does not tell it until a query comes.
func ServerLabel(config *dnsserver.Config, host string) string {
	address := net.JoinHostPort(host, config.Port)
	if resolved, err := net.ResolveTCPAddr("tcp", address); err == nil {
		address = resolved.String()
	}
	return config.Transport + "://" + address
}

// Site is one key of a server block.
type Site struct {
	Config *dnsserver.Config
	Block  *dnsserver.Config // the first of its block, which the directives have set up
}

// SitesByServer returns every site on plain DNS, by its server's label.
func SitesByServer(c *caddy.Controller) map[string][]Site {
	sites := SitesOnAllTransports(c)
	maps.DeleteFunc(sites, func(server string, _ []Site) bool { return !IsPlainDNS(server) })
	return sites
}

// A Socket is an address that CoreDNS binds for DNS.
type Socket struct {
	Network string // "udp" or "tcp"
	Address string // a host, which may be empty, and a port
}

// Sockets returns the sockets of all server blocks. Call it only once CoreDNS has made its servers,
// since that step trips over the empty sites which the search leaves behind.
func Sockets(c *caddy.Controller) (sockets []Socket) {
	for server := range SitesOnAllTransports(c) {
		scheme, address, _ := strings.Cut(server, "://")
		switch scheme {
		case transport.DNS:
			sockets = append(sockets, Socket{"udp", address}, Socket{"tcp", address})
		case transport.QUIC, transport.HTTPS3:
			sockets = append(sockets, Socket{"udp", address})
		case transport.TLS, transport.HTTPS, transport.GRPC:
			sockets = append(sockets, Socket{"tcp", address})
		}
	}
	return sockets
}

// SitesOnAllTransports returns every site, by its server's label. CoreDNS has no call for
// that, but it gives the site of any position in the Corefile, or an empty one past the end.
func SitesOnAllTransports(c *caddy.Controller) map[string][]Site {
	at := func(block, key int) *dnsserver.Config { return ConfigAt(c, block, key) }
	sites := make(map[string][]Site)
	for block := 0; at(block, 0).Zone != ""; block++ {
		for key := 0; at(block, key).Zone != ""; key++ {
			s := Site{at(block, key), at(block, 0)}
			for _, host := range s.Block.ListenHosts {
				server := ServerLabel(s.Config, host)
				sites[server] = append(sites[server], s)
			}
		}
	}
	return sites
}

// ConfigAt returns the site at any position in the Corefile, or an empty one past the end.
func ConfigAt(c *caddy.Controller, block, key int) *dnsserver.Config {
	probe := *c
	probe.ServerBlockIndex, probe.ServerBlockKeyIndex = block, key
	return dnsserver.GetConfig(&probe)
}

// CorefileZones returns the zones of all server blocks of the instance that is
// starting. CoreDNS shows a plugin only the blocks that name it.
func CorefileZones() (zones []string, err error) {
	instances := caddy.Instances()
	corefile := instances[len(instances)-1].Caddyfile()
	blocks, err := caddyfile.Parse(corefile.Path(), bytes.NewReader(corefile.Body()), nil)
	for _, block := range blocks {
		for _, key := range block.Keys {
			zones = append(zones, plugin.Host(key).NormalizeExact()...)
		}
	}
	return zones, err
}

// Handlers returns a server block's plugins. CoreDNS knows them only once it has made its
// servers. Under `dialtree check` it may not have, and they are then compiled on the spot.
func Handlers(block *dnsserver.Config) []plugin.Handler {
	handlers := block.Handlers()
	if len(handlers) > 0 {
		return slices.DeleteFunc(handlers, func(handler plugin.Handler) bool {
			_, isBystander := handler.(interface{ standsBy() })
			return isBystander
		})
	}
	for _, compile := range block.Plugin {
		handlers = append(handlers, compile(nil))
	}
	return handlers
}

// A Bystander speaks for a plugin in a server block that does not have it. Handlers and Has leave it out.
type Bystander struct {
	plugin.Handler        // the next one, which gets every query
	For            string // the plugin's name
}

// Name implements plugin.Handler.
func (b Bystander) Name() string { return b.For }

func (Bystander) standsBy() {}

// Has reports whether a server block has the named plugin.
func Has(block *dnsserver.Config, name string) bool {
	return slices.ContainsFunc(Handlers(block), func(h plugin.Handler) bool { return h.Name() == name })
}
