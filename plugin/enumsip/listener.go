package enumsip

import (
	"errors"
	"fmt"
	"net"
	"runtime"
	"sync"

	"github.com/dialtree/dialtree/internal/sip"
	"github.com/dialtree/dialtree/internal/udp"
	"github.com/dialtree/dialtree/plugin/internal/listen"
)

// maxReaders bounds the memory of one socket: each reader has a batch of buffers.
const maxReaders = 8

// A listener is a socket that stays open for as long as any instance names its address.
type listener struct {
	address   listen.Address
	datagrams *udp.Conn // Either this is set, or streams.
	streams   net.Listener
	endpoint  sip.Endpoint
	start     sync.Once
	readers   sync.WaitGroup
}

var listeners listen.Pool[listen.Address, *listener]

func acquire(address listen.Address) (*listener, error) {
	return listeners.Acquire(address, func() (l *listener, err error) {
		l = &listener{address: address}
		if address.Network == "tcp" {
			l.streams, err = address.BindTCP()
		} else {
			l.datagrams, err = address.BindUDP()
		}
		if err != nil {
			return nil, err
		}
		return l, nil
	})
}

// serve answers by service, from the next request on.
func (l *listener) serve(service *sip.Service) {
	l.endpoint.Service.Store(service)
	l.start.Do(func() {
		log.Info("listening on " + l.address.Label())
		l.endpoint.Log = log.Error
		l.endpoint.Count = messageCounter(l.address)
		if l.streams != nil {
			limited := listen.Limit(l.streams, sip.MaxConnections, sip.MaxNetworkConnections)
			l.readers.Go(func() { l.endpoint.ServeStreams(limited) })
			return
		}
		for range min(runtime.GOMAXPROCS(0), maxReaders) {
			l.readers.Go(l.readDatagrams)
		}
	})
}

func (l *listener) readDatagrams() {
	if err := l.endpoint.ServeDatagrams(l.datagrams); !errors.Is(err, net.ErrClosed) {
		log.Error(fmt.Sprintf("%s is no longer read: %v", l.address.Label(), err))
	}
}

func (l *listener) release() {
	if last := listeners.Release(l.address); !last {
		return
	}
	if l.streams != nil {
		_ = l.streams.Close()
	} else {
		_ = l.datagrams.Close()
	}
	l.readers.Wait()
	forgetCounters(l.address)
}
