package enum

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/fastpath"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
	"github.com/dialtree/dialtree/plugin/internal/listen"
	"github.com/dialtree/dialtree/plugin/internal/takeover"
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

func (in *instance) prepareFastpath() {
	socketsMu.Lock()
	defer socketsMu.Unlock()
	in.fast = make(map[string]*fastListener)
	in.sites = coredns.SitesByServer(in.controller)
	for _, server := range slices.Sorted(maps.Keys(in.sites)) {
		sites := in.sites[server]
		choices := in.choose(server, sites)
		in.paths = append(in.paths, describePaths(server, choices)...)
		if !slices.ContainsFunc(choices, func(c pathChoice) bool { return c.obstacle == "" }) {
			continue
		}
		// The sockets are bound only in serve, so this cannot fail.
		sockets, _ := fastSockets.Acquire(server, func() (*sharedSockets, error) { return new(sharedSockets), nil })
		in.fast[server] = &fastListener{
			sockets: sockets, router: newRouter(server, choices), earlier: max(sites[0].Block.NumSockets, 1),
		}
	}
	for _, b := range in.blocks {
		if place, hasLog := b.directives["log"]; hasLog && !b.fastpathOff {
			in.paths = append(in.paths, place.Faultf("the plugin log keeps this block off the fast path, so a query "+
				"costs about four times the CPU; `log` in the clients plugin records each look-up at full speed").Error())
		}
	}
}

// describePaths returns the lines for the log that say which path serves an address, and why.
func describePaths(server string, choices []pathChoice) (lines []string) {
	var obstacles []string
	origins := make(map[string][]string)
	for _, c := range choices {
		if c.block == nil || slices.Contains(origins[c.obstacle], c.Config.Zone) {
			continue
		}
		if origins[c.obstacle] == nil {
			obstacles = append(obstacles, c.obstacle)
		}
		origins[c.obstacle] = append(origins[c.obstacle], c.Config.Zone)
	}
	for _, obstacle := range obstacles {
		subject := server
		if len(obstacles) > 1 {
			subject += " for " + strings.Join(origins[obstacle], " ")
		}
		if obstacle == "" {
			lines = append(lines, "the fast path serves "+subject+", since it changes no answer, policy or metric there")
		} else {
			lines = append(lines, "the plugin chain serves "+subject+", since "+obstacle)
		}
	}
	return lines
}

// logPaths says what is new since the running instance.
func (in *instance) logPaths() {
	for _, line := range in.paths {
		if !slices.Contains(in.loggedPaths, line) {
			log.Info(logs.Printable(line))
		}
	}
}

// takeOver runs when CoreDNS starts to serve a UDP socket. An address has room for only one such
// hook, so this hook calls the hook of another server block that it has displaced.
func (in *instance) takeOver(server *dnsserver.Server) dns.DecorateWriter {
	socketsMu.Lock()
	defer socketsMu.Unlock()
	for _, s := range slices.Backward(in.sites[server.Addr]) {
		if in.guardsSocket(s.Block) {
			return s.Block.UDPDecorateWriterFunc(server)
		}
	}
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
	in.logPaths()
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
	if err := sockets.Serve(l.router, takeover.ChainOf(server)); err != nil {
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
