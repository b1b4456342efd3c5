package irislwz

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"runtime"
	"sync"

	"github.com/dialtree/dialtree/plugin/internal/listen"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/internal/iris/dchk"
	"github.com/dialtree/dialtree/internal/iris/ereg"
	"github.com/dialtree/dialtree/internal/iris/lw"
	"github.com/dialtree/dialtree/internal/iris/lwz"
	"github.com/dialtree/dialtree/internal/iris/xpc"
	"github.com/dialtree/dialtree/internal/udp"
)

// maxReaders bounds the memory of one socket: each reader has a batch of buffers.
const maxReaders = 8

var registryTypes = []iris.RegistryType{dchk.Type{}, ereg.Type{}}

// A listener is a socket that stays open for as long as any instance names its address.
type listener struct {
	listen.Address

	datagrams *udp.Conn // Either this is set, or streams.
	streams   net.Listener
	endpoint  iris.Endpoint
	start     sync.Once
	readers   sync.WaitGroup
}

var listeners listen.Pool[listen.Address, *listener]

func acquire(a listen.Address) (*listener, error) {
	return listeners.Acquire(a, func() (l *listener, err error) {
		l = &listener{Address: a}
		l.endpoint.Log = log.Error
		if a.Network == "tcp" {
			l.streams, err = a.BindTCP()
		} else {
			l.datagrams, err = a.BindUDP()
		}
		if err != nil {
			return nil, err
		}
		return l, nil
	})
}

// serve answers from sites, from the next request on.
func (l *listener) serve(sites []*iris.Site, secure func() *tls.Config) {
	l.endpoint.Server.Store(&iris.Server{
		Sites: sites, Types: registryTypes, TLS: secure, CountSearch: searchCounter(l.Address),
		Front: clients.FrontOf(l.Label(), clients.IRIS),
	})
	l.start.Do(func() {
		log.Info("listening on " + l.Label())
		if l.streams != nil {
			server := &xpc.Server{
				Endpoint: &l.endpoint, Limits: xpc.DefaultLimits, Count: requestCounters(l.Address, "xpc").count,
			}
			l.readers.Go(func() { server.Serve(l.streams) })
			return
		}
		for range min(runtime.GOMAXPROCS(0), maxReaders) {
			l.readers.Go(l.readDatagrams)
		}
	})
}

func (l *listener) readDatagrams() {
	current, draft := lwz.Responder{Endpoint: &l.endpoint}, lw.Responder{Endpoint: &l.endpoint}
	currentCounts, draftCounts := requestCounters(l.Address, "lwz"), requestCounters(l.Address, "lw")
	err := l.datagrams.Serve(max(lwz.MaxRequest, lw.MaxRequest), func(out, packet []byte, peer *udp.Peer) []byte {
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
	if !errors.Is(err, net.ErrClosed) {
		log.Error(fmt.Sprintf("%s is no longer read: %v", l.Label(), err))
	}
}

func (l *listener) release() {
	if last := listeners.Release(l.Address); !last {
		return
	}
	if l.streams != nil {
		_ = l.streams.Close()
	} else {
		_ = l.datagrams.Close()
	}
	l.readers.Wait()
	forgetCounters(l.Address)
}
