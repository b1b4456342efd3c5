package sip

import (
	"bufio"
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/dialtree/dialtree/internal/clients"
)

// The limits on connections.
const (
	MaxConnections        = 4096
	MaxNetworkConnections = 512 // This counts those from one /24 or /56.

	// idleTimeout is well above the two minutes that keep-alives may be apart (RFC 5626 §4.4.1).
	idleTimeout = 5 * time.Minute
	// messageTimeout is how long one message may take to arrive, and its reply to leave.
	messageTimeout = 10 * time.Second
	// acceptRetry is the pause after a failure to accept, as when the process has no descriptor left.
	acceptRetry = 100 * time.Millisecond
)

// ServeStreams answers on each connection until the listener is closed, and then closes them all.
func (e *Endpoint) ServeStreams(listener net.Listener) {
	ctx, closeAll := context.WithCancel(context.Background())
	var sessions sync.WaitGroup
	defer sessions.Wait()
	defer closeAll()
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(acceptRetry)
			continue
		}
		remote := conn.RemoteAddr().(*net.TCPAddr).AddrPort()
		sessions.Go(func() {
			stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
			defer stop()
			e.serveStream(conn, netip.AddrPortFrom(remote.Addr().Unmap(), remote.Port()))
		})
	}
}

// A session is one connection.
type session struct {
	*Endpoint
	conn   net.Conn
	source netip.AddrPort
	in     *bufio.Reader

	request        request
	headers, reply []byte
}

func (e *Endpoint) serveStream(conn net.Conn, source netip.AddrPort) {
	defer conn.Close()
	defer e.survive()
	pass, _ := e.Service.Load().Admit(source.Addr(), 0)
	if pass.Verdict == clients.Drop {
		e.Count(Refused)
		return
	}
	if pass.Verdict == clients.Refuse {
		// A stranger has time to be told. With keep-alives it could else hold the places of named clients for ever.
		timer := time.AfterFunc(messageTimeout, func() { _ = conn.Close() })
		defer timer.Stop()
	}
	s := &session{Endpoint: e, conn: conn, source: source, in: bufio.NewReader(conn)}
	for s.awaitMessage() {
		outcome, goOn := s.answer()
		e.Count(outcome)
		if !goOn {
			return
		}
	}
}

// awaitMessage passes over the line ends before a message (RFC 3261 §7.5), and reports whether one begins.
// Two in a row are a keep-alive, which is answered with one (RFC 5626 §3.5.1).
func (s *session) awaitMessage() bool {
	lineEnds := 0
	for {
		_ = s.conn.SetDeadline(time.Now().Add(idleTimeout)) // On a closed connection the read fails too.
		c, err := s.in.ReadByte()
		if err != nil {
			return false
		}
		if c != '\r' && c != '\n' {
			_ = s.in.UnreadByte() // It cannot fail right after a read.
			return true
		}
		if c == '\n' {
			lineEnds++
		}
		if lineEnds == 2 {
			lineEnds = 0
			s.Count(Ignored)
			if _, err := s.conn.Write([]byte(lineEnd)); err != nil {
				return false
			}
		}
	}
}

// answer reads one message and replies to it. It reports whether the connection can go on.
func (s *session) answer() (outcome Outcome, goOn bool) {
	_ = s.conn.SetDeadline(time.Now().Add(messageTimeout))
	if err := s.readHeaders(); err != nil {
		return outcomeOfRead(err), false
	}
	r := &s.request
	err := r.parse(s.headers)
	// Without a sound Content-Length, there is no telling where the next message starts (RFC 3261 §18.3).
	framed := r.headerSize > 0 && r.bodySize >= 0
	r.malformed = r.malformed || !framed
	r.headerSize, r.bodySize = len(s.headers), max(r.bodySize, 0)
	goOn = framed && r.headerSize+r.bodySize <= MaxMessage
	if goOn {
		if _, err := s.in.Discard(r.bodySize); err != nil {
			return outcomeOfRead(err), false
		}
	}
	if err != nil {
		return outcomeOf(err), goOn
	}
	d := s.Service.Load().decide(r, s.source.Addr(), false)
	goOn = goOn && !d.hangUp
	if d.silent {
		return d.outcome, goOn
	}
	s.reply = appendReply(s.reply[:0], r, &d, s.source, MaxMessage)
	_, err = s.conn.Write(s.reply)
	return d.outcome, goOn && err == nil
}

// readHeaders reads up to the empty line, or until the headers are larger than any message may be.
func (s *session) readHeaders() error {
	s.headers = s.headers[:0]
	lineStart := 0
	for len(s.headers) <= MaxMessage {
		part, err := s.in.ReadSlice('\n')
		s.headers = append(s.headers, part...)
		if errors.Is(err, bufio.ErrBufferFull) {
			continue // The line goes on.
		}
		if err != nil {
			return err
		}
		if line := string(s.headers[lineStart:]); line == lineEnd || line == "\n" {
			return nil
		}
		lineStart = len(s.headers)
	}
	return nil
}

// outcomeOfRead says what a message counts as that has not arrived whole.
func outcomeOfRead(err error) Outcome {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return TimedOut
	}
	return Malformed
}
