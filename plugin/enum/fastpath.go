package enum

import (
	"fmt"
	"slices"
	"sync"

	"github.com/dialtree/dialtree/plugin/internal/coredns"
	"github.com/dialtree/dialtree/plugin/internal/listen"

	"github.com/coredns/coredns/core/dnsserver"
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
}

var fastSockets listen.Pool[string, *sharedSockets]

// socketsMu guards all fastListeners and sharedSockets.
var socketsMu sync.Mutex

func (in *instance) fastBlock(s coredns.Site) *enumBlock {
	if at := slices.IndexFunc(in.blocks, func(b *enumBlock) bool {
		return b.Config == s.Block && b.fastpath != nil
	}); at >= 0 {
		return in.blocks[at]
	}
	return nil
}

// eachFastServer visits each address on which a block asks for the fast path.
func (in *instance) eachFastServer(visit func(server string, sites []coredns.Site, asker *enumBlock) error) error {
	if !slices.ContainsFunc(in.blocks, func(b *enumBlock) bool { return b.fastpath != nil }) {
		return nil
	}
	for server, sites := range coredns.SitesByServer(in.controller) {
		if at := slices.IndexFunc(sites, func(s coredns.Site) bool { return in.fastBlock(s) != nil }); at >= 0 {
			if err := visit(server, sites, in.fastBlock(sites[at])); err != nil {
				return err
			}
		}
	}
	return nil
}

func (in *instance) prepareFastpath() error {
	socketsMu.Lock()
	defer socketsMu.Unlock()
	in.fast = make(map[string]*fastListener)
	return in.eachFastServer(func(server string, sites []coredns.Site, _ *enumBlock) error {
		// The sockets are bound only in serve, so this cannot fail.
		sockets, _ := fastSockets.Acquire(server, func() (*sharedSockets, error) { return new(sharedSockets), nil })
		in.fast[server] = &fastListener{
			sockets: sockets, router: in.router(server, sites), earlier: max(sites[0].Block.NumSockets, 1),
		}
		return nil
	})
}

// takeOver runs when CoreDNS starts to serve a UDP socket.
func (in *instance) takeOver(server *dnsserver.Server) {
	socketsMu.Lock()
	defer socketsMu.Unlock()
	if l := in.fast[server.Addr]; l != nil && l.server == nil { // multisocket starts several servers alike
		l.server = server
		l.serve(in.committed)
	}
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
		if sockets.Listener, err = fastpath.Listen(coredns.ListenAddress(server), l.earlier); err != nil {
			log.Warning(fmt.Sprintf("the queries of %s take the normal chain: %v", server.Addr, err))
		}
	}
	if sockets.Listener == nil {
		return
	}
	if err := sockets.Serve(l.router, coredns.Chain(server), server.TsigSecret); err != nil {
		log.Warning(fmt.Sprintf("fastpath cannot steer the queries of %s, so some take the normal chain: %v",
			server.Addr, err))
	}
}

func (in *instance) releaseFastpath() {
	socketsMu.Lock()
	defer socketsMu.Unlock()
	var closing sync.WaitGroup
	for server, l := range in.fast {
		if last := fastSockets.Release(server); last && l.sockets.Listener != nil {
			closing.Go(l.sockets.Close)
		}
	}
	closing.Wait()
	in.fast = nil
}

func (in *instance) router(server string, sites []coredns.Site) *fastpath.Router {
	routes := make(map[string]*fastpath.Route)
	for _, s := range sites {
		origin, b := s.Config.Zone, in.fastBlock(s)
		if b == nil {
			routes[origin] = nil
			continue
		}
		routes[origin] = &fastpath.Route{Policy: b.handler.policy}
		if b.Has("prometheus") {
			routes[origin].Counters = func(kind fastpath.Kind) []prometheus.Counter {
				return append(coredns.Counters(server, origin, pluginName, kind), fastQueries.WithLabelValues(server, origin))
			}
		}
	}
	return fastpath.NewRouter(routes)
}
