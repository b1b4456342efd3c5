package irislwz

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"
	"sync"
	"syscall"

	"github.com/coredns/coredns/plugin/pkg/reuseport"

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
	address
	users int // guarded by listeners

	datagrams *udp.Conn // either this or streams
	streams   net.Listener
	endpoint  iris.Endpoint
	start     sync.Once
	readers   sync.WaitGroup
}

var listeners = struct {
	sync.Mutex
	open map[address]*listener
}{open: map[address]*listener{}}

func acquire(a address) (*listener, error) {
	listeners.Lock()
	defer listeners.Unlock()
	l := listeners.open[a]
	if l == nil {
		l = &listener{address: a}
		l.endpoint.Log = logger.Error
		if err := l.bind(); err != nil {
			return nil, explainBind(a, err)
		}
		listeners.open[a] = l
	}
	l.users++
	return l, nil
}

// bind shares the port as CoreDNS does, so that one address and all addresses
// can be served side by side, and a reload can go from one to the other.
func (l *listener) bind() (err error) {
	if l.network == "tcp" {
		l.streams, err = reuseport.Listen(l.network, l.String())
		return err
	}
	socket, err := reuseport.ListenPacket(l.network, l.String())
	if err != nil {
		return err
	}
	if l.datagrams, err = udp.New(socket.(*net.UDPConn)); err != nil {
		_ = socket.Close()
	}
	return err
}

func explainBind(a address, err error) error {
	switch {
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("%w; grant CAP_NET_BIND_SERVICE, or name a port above 1023, such as :%d", err, a.port+1000)
	case errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("%w; stop the program that has this port, or name another", err)
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		return fmt.Errorf("%w; name an address of this host", err)
	}
	return err
}

// serve answers from sites, from the next request on.
func (l *listener) serve(sites []*iris.Site, secure func() *tls.Config) {
	l.endpoint.Server.Store(&iris.Server{Sites: sites, Types: registryTypes, TLS: secure, CountSearch: searchCounter(l.address)})
	l.start.Do(func() {
		log.Info("listening on ", l.label())
		if l.streams != nil {
			server := &xpc.Server{Endpoint: &l.endpoint, Limits: xpc.DefaultLimits, Count: requestCounters(l.address, "xpc").count}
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
	currentCounts, draftCounts := requestCounters(l.address, "lwz"), requestCounters(l.address, "lw")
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
		log.Errorf("%s is no longer read: %v", l.label(), err)
	}
}

func (l *listener) release() {
	listeners.Lock()
	defer listeners.Unlock()
	if l.users--; l.users > 0 {
		return
	}
	delete(listeners.open, l.address)
	if l.streams != nil {
		_ = l.streams.Close()
	} else {
		_ = l.datagrams.Close()
	}
	l.readers.Wait()
	forgetCounters(l.address)
}
