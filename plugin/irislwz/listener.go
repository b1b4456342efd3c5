package irislwz

import (
	"crypto/tls"
	"net"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/internal/iris/dchk"
	"github.com/dialtree/dialtree/internal/iris/ereg"
	"github.com/dialtree/dialtree/internal/iris/lw"
	"github.com/dialtree/dialtree/internal/iris/lwz"
	"github.com/dialtree/dialtree/internal/iris/xpc"
	"github.com/dialtree/dialtree/internal/udp"
	"github.com/dialtree/dialtree/plugin/internal/listen"
)

var registryTypes = []iris.RegistryType{dchk.Type{}, ereg.Type{}}

// A listener is a socket that stays open for as long as any instance names its address.
type listener struct {
	*listen.Socket
	endpoint iris.Endpoint
}

var listeners listen.Pool[listen.Address, *listener]

func acquire(address listen.Address) (*listener, error) {
	return listeners.Acquire(address, func() (*listener, error) {
		socket, err := address.Bind()
		if err != nil {
			return nil, err
		}
		return &listener{socket, iris.Endpoint{Log: log.Error}}, nil
	})
}

// serve answers from sites, from the next request on.
func (l *listener) serve(sites []*iris.Site, secure func() *tls.Config) {
	l.endpoint.Server.Store(&iris.Server{
		Sites: sites, Types: registryTypes, TLS: secure, CountSearch: searchCounter(l.Address),
		Front: clients.FrontOf(l.Label(), clients.IRIS),
	})
	l.Serve(l, log)
}

// ServeStreams implements listen.Protocol.
func (l *listener) ServeStreams(streams net.Listener) {
	server := &xpc.Server{Endpoint: &l.endpoint, Limits: xpc.DefaultLimits, Count: requestCounters(l.Address, "xpc").count}
	server.Serve(streams)
}

// ServeDatagrams implements listen.Protocol.
func (l *listener) ServeDatagrams(datagrams *udp.Conn) error {
	current, draft := lwz.Responder{Endpoint: &l.endpoint}, lw.Responder{Endpoint: &l.endpoint}
	currentCounts, draftCounts := requestCounters(l.Address, "lwz"), requestCounters(l.Address, "lw")
	return datagrams.Serve(max(lwz.MaxRequest, lw.MaxRequest), func(out, packet []byte, peer *udp.Peer) []byte {
		var outcome iris.Outcome
		if lw.Is(packet) {
			out, outcome = draft.Respond(out, packet, peer.Remote.Addr())
			draftCounts.count(outcome)
		} else {
			out, outcome = current.Respond(out, packet, peer.Remote.Addr())
			currentCounts.count(outcome)
		}
		return out
	})
}

func (l *listener) release() {
	if last := listeners.Release(l.Address); last {
		l.Close()
		forgetCounters(l.Address)
	}
}
