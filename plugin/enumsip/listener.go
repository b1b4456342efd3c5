package enumsip

import (
	"net"

	"github.com/dialtree/dialtree/internal/sip"
	"github.com/dialtree/dialtree/internal/udp"
	"github.com/dialtree/dialtree/plugin/internal/listen"
)

// A listener is a socket that stays open for as long as any instance names its address.
type listener struct {
	*listen.Socket
	endpoint sip.Endpoint
}

var listeners listen.Pool[listen.Address, *listener]

func acquire(address listen.Address) (*listener, error) {
	return listeners.Acquire(address, func() (*listener, error) {
		socket, err := address.Bind()
		if err != nil {
			return nil, err
		}
		return &listener{socket, sip.Endpoint{Log: log.Error, Advise: log.Warning, Count: messageCounter(address)}}, nil
	})
}

// serve answers by service, from the next request on.
func (l *listener) serve(service *sip.Service) {
	l.endpoint.Service.Store(service)
	l.Serve(l, log)
}

// ServeStreams implements listen.Protocol.
func (l *listener) ServeStreams(streams net.Listener) {
	count := func() { l.endpoint.Count(sip.TurnedAway) }
	l.endpoint.ServeStreams(listen.Limit(streams, sip.MaxConnections, sip.MaxNetworkConnections, count))
}

// ServeDatagrams implements listen.Protocol.
func (l *listener) ServeDatagrams(datagrams *udp.Conn) error {
	return l.endpoint.ServeDatagrams(datagrams)
}

func (l *listener) release() {
	if last := listeners.Release(l.Address); last {
		l.Close()
		forgetCounters(l.Address)
	}
}
