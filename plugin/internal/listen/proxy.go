package listen

import (
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pires/go-proxyproto"
)

// docs/limits.md states these.
const (
	// proxyHeaderTimeout is short, since a proxy sends its header at once, and an XPC client waits for our greeting.
	proxyHeaderTimeout = 2 * time.Second
	maxAwaitedHeaders  = 1024
)

// A ProxyListener reads the header of the PROXY protocol, by the policy of CoreDNS's proxyproto plugin.
// The RemoteAddr of a connection from a trusted proxy is then the forwarded address.
//
// The library's own listener reads the header in RemoteAddr, so one silent peer would stall an accept loop
// that looks at addresses. Here Accept returns a connection only once its address is known.
type ProxyListener struct {
	net.Listener
	policy atomic.Pointer[proxyproto.ConnPolicyFunc]

	start    sync.Once
	accepted chan acceptResult
	awaited  chan struct{} // one element for each connection whose header is being read
	close    sync.Once
	closed   chan struct{}
}

// acceptResult is the result of one call to Accept.
type acceptResult struct {
	conn net.Conn
	err  error
}

func newProxyListener(plain net.Listener) *ProxyListener {
	return &ProxyListener{
		Listener: plain,
		accepted: make(chan acceptResult),
		awaited:  make(chan struct{}, maxAwaitedHeaders),
		closed:   make(chan struct{}),
	}
}

// SetProxyPolicy says whose headers count, from the next connection on. With nil, no header is looked for.
func (l *ProxyListener) SetProxyPolicy(policy proxyproto.ConnPolicyFunc) { l.policy.Store(&policy) }

// Accept implements net.Listener.
func (l *ProxyListener) Accept() (net.Conn, error) {
	l.start.Do(func() { go l.acceptAll() })
	select {
	case next := <-l.accepted:
		return next.conn, next.err
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

// Close implements net.Listener.
func (l *ProxyListener) Close() error {
	l.close.Do(func() { close(l.closed) })
	return l.Listener.Close()
}

func (l *ProxyListener) acceptAll() {
	for {
		conn, err := l.Listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			l.deliver(acceptResult{err: err})
			continue
		}
		switch policy := l.policyFor(conn); policy {
		case proxyproto.SKIP:
			l.deliver(acceptResult{conn: conn})
		case proxyproto.USE, proxyproto.REQUIRE:
			l.awaited <- struct{}{}
			go func() {
				proxied := newProxiedConn(conn, policy)
				proxied.readRemoteAddr()
				l.deliver(acceptResult{conn: proxied})
				<-l.awaited
			}()
		default:
			// The header cannot change the address, so it may wait for the first read.
			l.deliver(acceptResult{conn: newProxiedConn(conn, policy)})
		}
	}
}

func (l *ProxyListener) policyFor(conn net.Conn) proxyproto.Policy {
	decide := l.policy.Load()
	if decide == nil || *decide == nil {
		return proxyproto.SKIP
	}
	policy, err := (*decide)(proxyproto.ConnPolicyOptions{Upstream: conn.RemoteAddr(), Downstream: conn.LocalAddr()})
	if err != nil {
		return proxyproto.REJECT
	}
	return policy
}

func (l *ProxyListener) deliver(next acceptResult) {
	select {
	case l.accepted <- next:
	case <-l.closed:
		if next.conn != nil {
			_ = next.conn.Close()
		}
	}
}

// A proxiedConn takes the header off what is read. Unlike the library's Conn, it waits for it in no other method.
type proxiedConn struct {
	*proxyproto.Conn
	remote net.Addr
}

func newProxiedConn(conn net.Conn, policy proxyproto.Policy) *proxiedConn {
	return &proxiedConn{
		Conn:   proxyproto.NewConn(conn, proxyproto.WithPolicy(policy), proxyproto.SetReadHeaderTimeout(proxyHeaderTimeout)),
		remote: conn.RemoteAddr(),
	}
}

// readRemoteAddr waits for the header. Without one that names a TCP client, the peer's own address stays.
func (c *proxiedConn) readRemoteAddr() {
	if forwarded, isTCP := c.Conn.RemoteAddr().(*net.TCPAddr); isTCP {
		c.remote = forwarded
	}
}

// RemoteAddr implements net.Conn.
func (c *proxiedConn) RemoteAddr() net.Addr { return c.remote }

// LocalAddr implements net.Conn.
func (c *proxiedConn) LocalAddr() net.Addr { return c.Raw().LocalAddr() }

// Write implements net.Conn.
func (c *proxiedConn) Write(b []byte) (int, error) { return c.Raw().Write(b) }

// CloseWrite lets a server end its side and still drain the client's, so that its last reply is not lost to a reset.
func (c *proxiedConn) CloseWrite() error { return c.Raw().(halfCloser).CloseWrite() }

// A halfCloser is a TCP connection, with or without a PROXY header.
type halfCloser interface {
	net.Conn
	CloseWrite() error
}
