package xpc

import (
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/iris"
)

// Limits bound what clients can tie up.
type Limits struct {
	Connections           int
	ConnectionsPerNetwork int           // a /24 or /56
	Response              int           // octets of XML
	Unsent                int           // octets of large responses that wait for their clients, in all
	Idle                  time.Duration // between blocks (§7)
	Block                 time.Duration // from a block's first octet to its last (§6.4)
	Handshake             time.Duration
	Write                 time.Duration // of one block
}

// DefaultLimits has the timeout that §6.4 recommends.
var DefaultLimits = Limits{
	Connections: 1024, ConnectionsPerNetwork: 64, Response: 16 << 20, Unsent: 128 << 20,
	Idle: 2 * time.Minute, Block: 2 * time.Minute, Handshake: 10 * time.Second, Write: time.Minute,
}

const (
	// workers is how many responses are made at once. With Limits.Unsent, it bounds their memory.
	workers = 4
	// smallResponse is not counted as unsent, so clients that don't read cannot stop ordinary answers.
	smallResponse = 64 << 10
)

// Server answers the connections of one listener.
type Server struct {
	Endpoint *iris.Endpoint
	Limits   Limits
	Count    func(iris.Outcome)

	working     chan struct{}
	unsent      atomic.Int64
	connections *clients.ConnectionLimit

	mu       sync.Mutex
	open     map[net.Conn]bool
	sessions sync.WaitGroup
}

// Serve runs until the listener is closed, and then ends every session.
func (s *Server) Serve(listener net.Listener) {
	s.open = map[net.Conn]bool{}
	s.working = make(chan struct{}, workers)
	s.connections = clients.NewConnectionLimit(s.Limits.Connections, s.Limits.ConnectionsPerNetwork)
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			break
		}
		if err != nil { // such as running out of file descriptors, which passes
			time.Sleep(50 * time.Millisecond)
			continue
		}
		s.accept(conn)
	}
	s.mu.Lock()
	for conn := range s.open {
		_ = conn.Close()
	}
	s.mu.Unlock()
	s.sessions.Wait()
}

// tls returns nil for plain XPC.
func (s *Server) tls() *tls.Config {
	if current := s.Endpoint.Server.Load().TLS; current != nil {
		return current()
	}
	return nil
}

func (s *Server) accept(conn net.Conn) {
	remote, _ := conn.RemoteAddr().(*net.TCPAddr)
	client, config := remote.AddrPort().Addr(), s.tls()
	outcome, reason := iris.Limited, "there are too many connections; try again later"
	silent := config != nil // A handshake would cost what refusing is there to save.
	switch server := s.Endpoint.Server.Load(); {
	case !server.Admits(client):
		silent = server.Refuse(client) || silent
		outcome, reason = iris.Refused, iris.ErrRefused.Error()
	case s.enter(conn, client):
		s.sessions.Go(func() {
			defer s.leave(conn, client)
			(&session{server: s, conn: conn, client: client}).run(config)
		})
		return
	}
	s.Count(outcome)
	if !silent {
		_, _ = conn.Write(failure("system-error", reason).AppendResponse(nil)) // fits the empty socket buffer
	}
	_ = conn.Close()
}

// enter notes a connection for Serve to close at its end, or reports false if there is no room for it.
func (s *Server) enter(conn net.Conn, client netip.Addr) bool {
	if !s.connections.Acquire(client) {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.open[conn] = true
	return true
}

func (s *Server) leave(conn net.Conn, client netip.Addr) {
	s.connections.Release(client)
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.open, conn)
	_ = conn.Close()
}
