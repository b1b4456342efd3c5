package takeover

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"net"

	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/fastpath"
)

// This file is what one of our servers does with a request before CoreDNS gets it, and with the reply after.

// These are parts of a header's second word (RFC 1035 §4.1.1).
const (
	headerSize  = 12
	flagsOffset = 2
	responseBit = 1 << 15
	opcodeShift = 11
	opcodeBits  = 0xf << opcodeShift
	rcodeBits   = 0xf
)

func (s *server) newDNSServer(network string, decorate dns.DecorateWriter) *dns.Server {
	allowed := *opcodesOf(s.core)
	return &dns.Server{
		Net: network, Handler: s, UDPSize: fastpath.MaxDatagram, TsigProvider: uncheckedSignatures{},
		MsgAcceptFunc: func(header dns.Header) dns.MsgAcceptAction { return accept(header, allowed) },
		DecorateWriter: func(w dns.Writer) dns.Writer {
			if decorate != nil {
				w = decorate(w)
			}
			return flagClearer{w}
		},
	}
}

// accept lets in the opcodes that a plugin has asked for, as CoreDNS does, and a query for a cookie.
func accept(header dns.Header, allowed map[int]struct{}) dns.MsgAcceptAction {
	isQuery := header.Bits&(responseBit|opcodeBits) == 0
	if isQuery && header.Qdcount == 0 && header.Ancount == 0 && header.Nscount == 0 && header.Arcount == 1 {
		return dns.MsgAccept
	}
	action := dns.DefaultMsgAcceptFunc(header)
	_, asked := allowed[int(header.Bits&opcodeBits>>opcodeShift)]
	switch {
	case action != dns.MsgRejectNotImplemented || !asked:
		return action
	case header.Qdcount != 1:
		return dns.MsgReject
	}
	return dns.MsgAccept
}

// A flagClearer takes the request's flags out of the NOTIMP for an unknown opcode (RFC 8906 §8.1.4).
type flagClearer struct{ dns.Writer }

// Write implements dns.Writer.
func (w flagClearer) Write(wire []byte) (int, error) {
	if len(wire) >= headerSize {
		flags := binary.BigEndian.Uint16(wire[flagsOffset:])
		if flags&rcodeBits == dns.RcodeNotImplemented && flags&opcodeBits != 0 {
			binary.BigEndian.PutUint16(wire[flagsOffset:], flags&(responseBit|opcodeBits|rcodeBits))
		}
	}
	return w.Writer.Write(wire)
}

// ServeDNS implements dns.Handler.
func (s *server) ServeDNS(w dns.ResponseWriter, r *dns.Msg) {
	if len(r.Question) == 0 {
		_ = w.WriteMsg(s.inForce().generation.cookies.replyWithoutQuestion(w, r)) // It fails only if the client is gone.
		return
	}
	holdsUpReload := usesLiveZone(r)
	if !holdsUpReload && r.IsTsig() == nil {
		s = s.inForce()
		s.core.ServeDNS(s.context, s.outsideBlocks(w, r), r)
		return
	}
	c := &client{ResponseWriter: w, request: r, decided: func() {}}
	if holdsUpReload {
		c.decided = s.generation.holdUpHandover()
		defer c.decided()
	}
	s = s.inForce()
	if r.IsTsig() != nil {
		c.signature = newSignature(r.IsTsig(), w.TsigStatus())
		// Blocks that guard their keys check it again. For the others, any key of the address will do.
		c.signature.verify(s.core.TsigSecret[c.signature.keyName()])
	}
	if holdsUpReload && s.generation.replaced.Load() != nil {
		_ = c.WriteMsg(new(dns.Msg).SetRcode(r, dns.RcodeRefused)) // The running Corefile does not have this address.
		return
	}
	s.core.ServeDNS(context.WithValue(s.context, clientKey{}, c), s.outsideBlocks(c, r), r)
}

// inForce returns the newest server on s's address.
func (s *server) inForce() *server {
	for next := s.successor.Load(); next != nil; next = s.successor.Load() {
		s = next
	}
	return s
}

// A client is the innermost writer for an update, a transfer or a signed request. It signs the replies to the last.
type client struct {
	dns.ResponseWriter
	request   *dns.Msg
	signature *signature // nil for an unsigned request
	decided   func()     // called before each write, so that no reload waits for a client
}

type clientKey struct{}

func clientOf(ctx context.Context) *client {
	c, _ := ctx.Value(clientKey{}).(*client)
	return c
}

// ClientWriter returns a writer for the reply to a transfer, which no plugin sees. If the request was signed,
// Write and WriteMsg sign each message, for which the caller leaves SignatureSize octets.
// Over HTTPS, QUIC and gRPC it returns w, and direct is false.
func ClientWriter(ctx context.Context, w dns.ResponseWriter) (_ dns.ResponseWriter, direct bool) {
	if c := clientOf(ctx); c != nil {
		return c, true
	}
	return w, false
}

// TsigStatus implements dns.ResponseWriter.
func (c *client) TsigStatus() error {
	if c.signature == nil {
		return nil
	}
	return c.signature.status
}

// TsigTimersOnly implements dns.ResponseWriter. The signature knows by itself which message is the first.
func (*client) TsigTimersOnly(bool) {}

// ConnectionState implements dns.ConnectionStater.
func (c *client) ConnectionState() *tls.ConnectionState { return connectionStateOf(c.ResponseWriter) }

func connectionStateOf(w dns.ResponseWriter) *tls.ConnectionState {
	if stater, ok := w.(dns.ConnectionStater); ok {
		return stater.ConnectionState()
	}
	return nil
}

// Write implements dns.ResponseWriter.
func (c *client) Write(wire []byte) (int, error) {
	c.decided()
	if c.signature == nil || !c.signature.canSign() {
		return c.ResponseWriter.Write(wire)
	}
	signed, err := c.signature.sign(wire)
	if err != nil {
		return 0, err
	}
	if _, err := c.ResponseWriter.Write(signed); err != nil {
		return 0, err
	}
	return len(wire), nil
}

// WriteMsg implements dns.ResponseWriter.
func (c *client) WriteMsg(m *dns.Msg) error {
	c.decided()
	if c.signature == nil {
		return c.ResponseWriter.WriteMsg(m)
	}
	reply := *m
	if c.signature.canSign() {
		reply.Extra = recordsWhere(m.Extra, func(rrtype uint16) bool { return rrtype != dns.TypeTSIG })
		c.makeRoom(&reply)
	}
	wire, err := reply.Pack()
	if err == nil {
		_, err = c.Write(wire)
	}
	return err
}

// makeRoom leaves only the question of a reply that would not fit with its signature (RFC 8945 §5.3).
// CoreDNS never truncates a signed reply.
func (c *client) makeRoom(reply *dns.Msg) {
	room := dns.MaxMsgSize
	if _, overUDP := c.RemoteAddr().(*net.UDPAddr); overUDP {
		state := request.Request{W: c, Req: c.request}
		room = state.Size()
	}
	room -= c.signature.size()
	if reply.Len() > room {
		reply.Compress = true
	}
	if reply.Compress && reply.Len() > room {
		reply.Truncated, reply.Answer, reply.Ns = true, nil, nil
		reply.Extra = recordsWhere(reply.Extra, func(rrtype uint16) bool { return rrtype == dns.TypeOPT })
	}
}

func recordsWhere(records []dns.RR, keep func(rrtype uint16) bool) (kept []dns.RR) {
	for _, rr := range records {
		if keep(rr.Header().Rrtype) {
			kept = append(kept, rr)
		}
	}
	return kept
}
