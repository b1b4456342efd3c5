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
	Service atomic.Pointer[Service] // It must be set before the socket is served.
	Count   func(Outcome)           // It is told of each message.
	Log     func(line string)       // It is told of our own faults, at most once a minute.

	logged logs.Throttle
}

// ServeDatagrams answers each datagram until the socket is closed, and returns that error.
// A reply goes to the address and port that the request came from, whatever its Via says.
func (e *Endpoint) ServeDatagrams(conn *udp.Conn) error {
	var r request
	return conn.Serve(MaxMessage, func(buffer, packet []byte, peer *udp.Peer) []byte {
		defer e.survive()
		reply, outcome := e.answerDatagram(&r, buffer, packet, peer.Remote)
		e.Count(outcome)
		return reply
	})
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
