package udp

import (
	"net"
	"net/netip"
)

// Peer is the two ends of a received datagram.
type Peer struct {
	Remote netip.AddrPort // IPv4 is never in mapped form
	Local  netip.Addr     // invalid if the socket's own address is the only one possible

	ifindex uint32
}

// Handler appends its reply to buffer, or returns nothing to stay silent.
// The arguments are valid only during the call.
type Handler func(buffer, request []byte, peer *Peer) []byte

// receiveBuffer holds what arrives while a reader waits for a core. On Linux that is about 10,000 small
// datagrams, which a reader works off in some tens of milliseconds.
const receiveBuffer = 4 << 20

// Conn is a socket that knows which local address each datagram came to.
type Conn struct {
	*net.UDPConn
	wildcard bool
	ipv6     bool
}

// New takes over a bound socket, and gives it a large receive buffer.
func New(socket *net.UDPConn) (*Conn, error) {
	GrowReceiveBuffer(socket, receiveBuffer)
	return Wrap(socket)
}

// Wrap is like New, but leaves the receive buffer as it is.
func Wrap(socket *net.UDPConn) (*Conn, error) {
	local, _ := socket.LocalAddr().(*net.UDPAddr)
	c := &Conn{UDPConn: socket, wildcard: local.IP.IsUnspecified(), ipv6: local.IP.To4() == nil}
	if c.wildcard {
		if err := c.askForDestinations(); err != nil {
			return nil, err
		}
	}
	return c, nil
}

// Reply sends a reply outside a Handler.
func (c *Conn) Reply(reply []byte, peer Peer) error {
	_, _, err := c.WriteMsgUDPAddrPort(reply, c.appendSource(nil, &peer), peer.Remote)
	return err
}
