package sip

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/udp"
)

// Port is SIP's own, for UDP and TCP.
const Port = 5060

// Endpoint is the state of one socket, which outlives the Services behind it.
type Endpoint struct {
	Service atomic.Pointer[Service] // must be set before the socket is served
	Count   func(Outcome)           // called for each message
	Log     func(line string)       // called with our own faults, at most once a minute
	Advise  func(line string)       // called with a setting that a switch may need, at most once an hour

	logged, advised logs.Throttle
}

// ServeDatagrams answers each datagram until the socket is closed, and returns that error.
// A reply always goes to the address that the request came from, whatever its Via says.
func (e *Endpoint) ServeDatagrams(conn *udp.Conn) error {
	var r request
	return conn.Serve(MaxMessage, func(buffer, packet []byte, peer *udp.Peer) []byte {
		defer e.survive()
		reply, outcome := e.answerDatagram(&r, buffer, packet, peer.Remote)
		e.Count(outcome)
		if len(reply) == 0 {
			return nil
		}
		port := e.replyPort(&r, outcome, peer.Remote)
		if port == peer.Remote.Port() {
			return reply
		}
		viaPeer := *peer
		viaPeer.Remote = netip.AddrPortFrom(peer.Remote.Addr(), port)
		_ = conn.Reply(reply, viaPeer) // The client sends its request again if the reply is lost.
		return nil
	})
}

// replyPort returns the port to send the reply to a datagram to.
func (e *Endpoint) replyPort(r *request, outcome Outcome, source netip.AddrPort) uint16 {
	const firstUnprivileged = 1024
	port, named := viaPort(r.vias[0])
	if !named || port == source.Port() {
		return source.Port()
	}
	if e.Service.Load().ReplyToVia {
		return port
	}
	// Only a real look-up is a sign of a switch, and no switch listens on a privileged port.
	isLookup := outcome == Redirected || outcome == NotFound
	if isLookup && port >= firstUnprivileged && e.advised.Admit(1, time.Hour) {
		e.Advise(fmt.Sprintf("%s sends from port %d, but its Via names port %d without rport; "+
			"if it gets no replies, add to enumsip: reply via", source.Addr(), source.Port(), port))
	}
	return source.Port()
}

func (e *Endpoint) answerDatagram(r *request, buffer, packet []byte, source netip.AddrPort) ([]byte, Outcome) {
	// A keep-alive is line ends or zeros. Every second message is an ACK, and needs no parsing.
	packet = bytes.TrimLeft(packet, "\r\n\x00 ")
	if len(packet) == 0 || bytes.HasPrefix(packet, []byte("ACK ")) {
		return nil, Ignored
	}
	if err := r.parse(packet); err != nil {
		return nil, outcomeOf(err)
	}
	if r.bodySize < 0 || len(packet) > MaxMessage {
		r.bodySize = len(packet) - r.headerSize // The body ends with the datagram (RFC 3261 §18.3).
	}
	r.malformed = r.malformed || r.headerSize+r.bodySize > len(packet)
	d := e.Service.Load().decide(r, source.Addr(), true)
	if d.silent {
		return nil, d.outcome
	}
	return appendReply(buffer, r, &d, source, maxDatagram), d.outcome
}

// outcomeOf says what a message that cannot be answered counts as.
func outcomeOf(err error) Outcome {
	if errors.Is(err, errResponse) {
		return Ignored
	}
	return Malformed
}

// survive is deferred. One bad message must neither end the process nor, by being repeated, flood the log.
func (e *Endpoint) survive() {
	value := recover()
	if value == nil {
		return
	}
	e.Count(Failed)
	if e.logged.Admit(1, time.Minute) {
		e.Log(fmt.Sprintf("a request failed: %q\n%s", fmt.Sprint(value), debug.Stack()))
	}
}
