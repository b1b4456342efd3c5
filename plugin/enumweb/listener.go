package enumweb

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	stdlog "log"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/plugin/internal/listen"
)

// docs/limits.md states these.
const (
	maxConnections           = 4096
	maxConnectionsPerNetwork = 1024
	maxHeader                = 16 << 10
	// readTimeout is for a TLS handshake, and for a request from its first octet to its last.
	readTimeout  = 10 * time.Second
	writeTimeout = 30 * time.Second
	idleTimeout  = 2 * time.Minute
	// drainTimeout is how long the requests under way may take when a listener closes.
	drainTimeout = 2 * time.Second
)

// A listener is a socket that stays open for as long as any instance names its address.
type listener struct {
	net.Listener
	bound   *listen.ProxyListener // the socket beneath the limit on connections
	address listen.Address
	site    atomic.Pointer[site]

	server  *http.Server
	start   sync.Once
	running sync.WaitGroup
	logged  logs.Throttle
}

var listeners listen.Pool[listen.Address, *listener]

func acquire(address listen.Address) (*listener, error) {
	return listeners.Acquire(address, func() (*listener, error) {
		bound, err := address.BindTCP()
		if err != nil {
			return nil, err
		}
		limited := listen.Limit(bound, maxConnections, maxConnectionsPerNetwork, nil)
		l := &listener{Listener: limited, bound: bound, address: address}
		l.server = newServer(l, l)
		return l, nil
	})
}

func newServer(handler http.Handler, complaints io.Writer) *http.Server {
	return &http.Server{
		Handler:        handler,
		ReadTimeout:    readTimeout,
		WriteTimeout:   writeTimeout,
		IdleTimeout:    idleTimeout,
		MaxHeaderBytes: maxHeader,
		ErrorLog:       stdlog.New(complaints, "", 0),
		// Otherwise net/http would answer OPTIONS * by itself, to anyone.
		DisableGeneralOptionsHandler: true,
	}
}

// serve answers from s, from the next request on.
func (l *listener) serve(s *site) {
	l.site.Store(s)
	l.bound.SetProxyPolicy(s.block.Config.ProxyProtoConnPolicy)
	l.start.Do(func() {
		log.Info("listening on " + s.label())
		l.running.Go(func() {
			if err := l.server.Serve(l); !errors.Is(err, http.ErrServerClosed) {
				log.Error(fmt.Sprintf("%s is no longer served: %v", l.address.Label(), err))
			}
		})
	})
}

// Accept implements net.Listener. It adds TLS itself, so that a reload can switch that on or off.
func (l *listener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		s := l.site.Load()
		switch {
		case s.admit(askerOf(conn.RemoteAddr().String()), 0).Verdict == clients.Drop:
			_ = conn.Close()
		case s.tls != nil:
			return tls.Server(conn, s.tls()), nil
		default:
			return conn, nil
		}
	}
}

// ServeHTTP implements http.Handler.
func (l *listener) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s := l.site.Load()
	if s.tls != nil && r.TLS == nil {
		panic(http.ErrAbortHandler) // The connection is from before the reload that asked for TLS.
	}
	s.serve(exchange{ResponseWriter: w, request: r, asker: askerOf(r.RemoteAddr)})
}

// askerOf reads the address of a TCP connection's peer. No HTTP header has a say in who asks.
func askerOf(remote string) netip.Addr {
	peer, _ := netip.ParseAddrPort(remote)
	return peer.Addr().Unmap().WithZone("")
}

// Write takes net/http's complaints, such as a failed handshake, which any stranger can cause.
func (l *listener) Write(message []byte) (int, error) {
	if l.logged.Admit(5, time.Minute) {
		for line := range strings.Lines(string(message)) {
			log.Warning(logs.Printable(strings.TrimSpace(line)))
		}
	}
	return len(message), nil
}

func (l *listener) release() {
	if last := listeners.Release(l.address); !last {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	if l.server.Shutdown(ctx) != nil {
		_ = l.server.Close()
	}
	_ = l.Close() // The server does not know the socket if a failed reload bound it.
	l.running.Wait()
}
