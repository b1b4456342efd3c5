package coredns

import (
	"net"
	"net/netip"

	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"
)

// IsOrdinary reports whether a message is neither a transfer, a NOTIFY nor an update.
func IsOrdinary(r *dns.Msg) bool {
	qtype := r.Question[0].Qtype
	return r.Opcode == dns.OpcodeQuery && qtype != dns.TypeAXFR && qtype != dns.TypeIXFR
}

// AskerOf returns the address that a request has come from. Behind proxyproto, that is the forwarded one.
func AskerOf(w dns.ResponseWriter) netip.Addr {
	switch remote := w.RemoteAddr().(type) {
	case *net.UDPAddr:
		return remote.AddrPort().Addr().Unmap()
	case *net.TCPAddr:
		return remote.AddrPort().Addr().Unmap()
	case nil:
		return netip.Addr{}
	default: // proxyproto has a type of its own for UDP.
		parsed, _ := netip.ParseAddrPort(remote.String())
		return parsed.Addr().Unmap()
	}
}

// HangUp closes the connection that a request has come over. Over UDP, that would close the server's socket.
func HangUp(w dns.ResponseWriter) {
	if state := (request.Request{W: w}); state.Proto() == "tcp" {
		_ = w.Close()
	}
}
