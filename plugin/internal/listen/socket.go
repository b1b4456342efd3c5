package listen

import (
	"errors"
	"fmt"
	"net"
	"runtime"
	"sync"

	"github.com/pires/go-proxyproto"

	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/udp"
)

// maxReaders bounds the memory of one socket: each reader has a batch of buffers.
const maxReaders = 8

// A Socket is a bound UDP or TCP address, with the goroutines that read it.
type Socket struct {
	Address

	datagrams *udp.Conn // Either this is set, or streams.
	streams   *ProxyListener
	start     sync.Once
	readers   sync.WaitGroup
}

// A Protocol answers on a Socket. Each method returns when the socket is closed.
type Protocol interface {
	// ServeStreams is called once, for a TCP socket.
	ServeStreams(net.Listener)
	// ServeDatagrams is called for a UDP socket, by several goroutines at once.
	ServeDatagrams(*udp.Conn) error
}

// Bind returns a socket on which requests wait until Serve is called.
func (a Address) Bind() (socket *Socket, err error) {
	socket = &Socket{Address: a}
	if a.Network == "tcp" {
		socket.streams, err = a.BindTCP()
	} else {
		socket.datagrams, err = a.bindUDP()
	}
	if err != nil {
		return nil, err
	}
	return socket, nil
}

// SetProxyPolicy says whose PROXY headers count on a TCP socket. Datagrams are never searched for one.
func (s *Socket) SetProxyPolicy(policy proxyproto.ConnPolicyFunc) {
	if s.streams != nil {
		s.streams.SetProxyPolicy(policy)
	}
}

// Serve starts the readers. A later call, as after a reload, leaves them running.
func (s *Socket) Serve(protocol Protocol, log logs.Logger) {
	s.start.Do(func() {
		log.Info("listening on " + s.Label())
		if s.streams != nil {
			s.readers.Go(func() { protocol.ServeStreams(s.streams) })
			return
		}
		for range min(runtime.GOMAXPROCS(0), maxReaders) {
			s.readers.Go(func() {
				err := protocol.ServeDatagrams(s.datagrams)
				if !errors.Is(err, net.ErrClosed) {
					log.Error(fmt.Sprintf("%s is no longer read: %v", s.Label(), err))
				}
			})
		}
	})
}

// Close closes the socket, and waits for its readers.
func (s *Socket) Close() {
	if s.streams != nil {
		_ = s.streams.Close()
	} else {
		_ = s.datagrams.Close()
	}
	s.readers.Wait()
}
