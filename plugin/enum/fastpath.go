package enum

import (
	"context"
	"net"
	"slices"
	"sync"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin/metrics/vars"
	"github.com/coredns/coredns/plugin/pkg/transport"
	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/dialtree/dialtree/internal/fastpath"
)

// A fastListener is an instance's use of the fast sockets on one address.
type fastListener struct {
	sockets *sharedSockets
	router  *fastpath.Router
	earlier int               // how many sockets CoreDNS has on the address
	server  *dnsserver.Server // nil until it starts
}

// sharedSockets pass from instance to instance, so that a reload loses no query.
type sharedSockets struct {
	*fastpath.Listener // nil until they are bound
	users              int
}

// socketsMu guards all fastListeners and sharedSockets.
var socketsMu sync.Mutex

// serverLabel returns the address by which CoreDNS groups server blocks.
func serverLabel(config *dnsserver.Config, host string) string {
	address := net.JoinHostPort(host, config.Port)
	if resolved, err := net.ResolveTCPAddr("tcp", address); err == nil {
		address = resolved.String()
	}
	return config.Transport + "://" + address
}

// A site is one key of a server block.
type site struct {
	config *dnsserver.Config
	block  *dnsserver.Config // the first of its block, which the directives have set up
}

// sitesByServer returns every site on plain DNS. CoreDNS has no call for that,
// but it gives the site of any position in the Corefile, or an empty one past the end.
func (in *instance) sitesByServer() map[string][]site {
	at := func(block, key int) *dnsserver.Config {
		probe := *in.controller
		probe.ServerBlockIndex, probe.ServerBlockKeyIndex = block, key
		return dnsserver.GetConfig(&probe)
	}
	sites := make(map[string][]site)
	for block := 0; at(block, 0).Zone != ""; block++ {
		for key := 0; at(block, key).Zone != ""; key++ {
			s := site{at(block, key), at(block, 0)}
			for _, host := range s.block.ListenHosts {
				if server := serverLabel(s.config, host); s.config.Transport == transport.DNS {
					sites[server] = append(sites[server], s)
				}
			}
		}
	}
	return sites
}

func (in *instance) fastBlock(s site) *block {
	if at := slices.IndexFunc(in.blocks, func(b *block) bool { return b.server == s.block && b.fastpath != nil }); at >= 0 {
		return in.blocks[at]
	}
	return nil
}

// eachFastServer visits each address on which a block asks for the fast path.
func (in *instance) eachFastServer(visit func(server string, sites []site, asker *block) error) error {
	if !slices.ContainsFunc(in.blocks, func(b *block) bool { return b.fastpath != nil }) {
		return nil
	}
	for server, sites := range in.sitesByServer() {
		if at := slices.IndexFunc(sites, func(s site) bool { return in.fastBlock(s) != nil }); at >= 0 {
			if err := visit(server, sites, in.fastBlock(sites[at])); err != nil {
				return err
			}
		}
	}
	return nil
}

func (in *instance) prepareFastpath(previous *instance) error {
	socketsMu.Lock()
	defer socketsMu.Unlock()
	in.fast = make(map[string]*fastListener)
	return in.eachFastServer(func(server string, sites []site, _ *block) error {
		sockets := new(sharedSockets)
		if old := previous.fast[server]; old != nil {
			sockets = old.sockets
		}
		sockets.users++
		in.fast[server] = &fastListener{sockets: sockets, router: in.router(server, sites), earlier: max(sites[0].block.NumSockets, 1)}
		return nil
	})
}

// takeOver runs when CoreDNS starts to serve a UDP socket. It is the only call
// that hands a plugin the server, and it comes after all that can fail a reload.
func (in *instance) takeOver(server *dnsserver.Server) dns.DecorateWriter {
	socketsMu.Lock()
	defer socketsMu.Unlock()
	if l := in.fast[server.Addr]; l != nil && l.server == nil { // multisocket starts several servers alike
		l.server = server
		l.serve(in.committed)
	}
	return nil
}

func (in *instance) commitFastpath() {
	socketsMu.Lock()
	defer socketsMu.Unlock()
	in.committed = true
	for _, l := range in.fast {
		if l.server != nil {
			l.serve(true)
		}
	}
}

// serve points the sockets at l. The kernel knows them by their place after
// CoreDNS's, so they are bound only once the old servers' sockets are gone.
func (l *fastListener) serve(committed bool) {
	sockets, server := l.sockets, l.server
	if committed && (sockets.Listener == nil || sockets.Earlier() != l.earlier) {
		if sockets.Listener != nil {
			sockets.Close()
		}
		var err error
		if sockets.Listener, err = fastpath.Listen(server.Addr[len(transport.DNS+"://"):], l.earlier); err != nil {
			log.Warningf("the queries of %s take the normal chain: %v", server.Addr, err)
		}
	}
	if sockets.Listener == nil {
		return
	}
	ctx := context.WithValue(context.WithValue(context.Background(), dnsserver.Key{}, server), dnsserver.LoopKey{}, 0)
	chain := dns.HandlerFunc(func(w dns.ResponseWriter, r *dns.Msg) { server.ServeDNS(ctx, w, r) })
	if err := sockets.Serve(l.router, chain, server.TsigSecret); err != nil {
		log.Warningf("fastpath cannot steer the queries of %s, so some take the normal chain: %v", server.Addr, err)
	}
}

func (in *instance) releaseFastpath() {
	socketsMu.Lock()
	defer socketsMu.Unlock()
	var closing sync.WaitGroup
	for _, l := range in.fast {
		if l.sockets.users--; l.sockets.users == 0 && l.sockets.Listener != nil {
			closing.Go(l.sockets.Close)
		}
	}
	closing.Wait()
	in.fast = nil
}

func (in *instance) router(server string, sites []site) *fastpath.Router {
	routes := make(map[string]*fastpath.Route)
	for _, s := range sites {
		switch b := in.fastBlock(s); {
		case b == nil:
			routes[s.config.Zone] = nil
		case s.block.Handler("prometheus") == nil:
			routes[s.config.Zone] = b.handler.route(nil)
		default:
			routes[s.config.Zone] = b.handler.route(func(kind fastpath.Kind) []prometheus.Counter { return counters(server, s.config.Zone, kind) })
		}
	}
	return fastpath.NewRouter(routes)
}

func (h *handler) route(counters func(fastpath.Kind) []prometheus.Counter) *fastpath.Route {
	return &fastpath.Route{Catalog: h.catalog, SignedOnline: h.signedOnline, FallsThrough: h.fallsThrough, Counters: counters}
}

// labelledTypes are the types that the prometheus plugin does not count as "other".
var labelledTypes = []uint16{
	dns.TypeA, dns.TypeAAAA, dns.TypeANY, dns.TypeCNAME, dns.TypeHTTPS, dns.TypeMX, dns.TypeNS, dns.TypeNSEC,
	dns.TypeNSEC3, dns.TypePTR, dns.TypeRRSIG, dns.TypeSOA, dns.TypeSRV, dns.TypeSVCB, dns.TypeTXT,
}

// counters returns the series that the prometheus plugin would count an answer in, and our own.
func counters(server, zone string, kind fastpath.Kind) []prometheus.Counter {
	family, qtype := "1", "other"
	if kind.IPv6 {
		family = "2"
	}
	if slices.Contains(labelledTypes, kind.Type) {
		qtype = dns.Type(kind.Type).String()
	}
	all := []prometheus.Counter{
		fastQueries.WithLabelValues(server, zone),
		vars.RequestCount.WithLabelValues(server, zone, "", "udp", family, qtype),
		vars.ResponseRcode.WithLabelValues(server, zone, "", dns.RcodeToString[int(kind.Rcode)], pluginName),
	}
	if kind.DO {
		all = append(all, vars.RequestDo.WithLabelValues(server, zone, ""))
	}
	return all
}
