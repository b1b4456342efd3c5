//go:build !linux

package udp

import (
	"errors"
	"net"
	"net/netip"
	"os"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// Serve calls handle for each datagram until the socket is closed or its read
// deadline passes, and returns that error. A datagram over maxRequest octets is
// cut to maxRequest+1. Several goroutines may serve one socket.
func (c *Conn) Serve(maxRequest int, handle Handler) error {
	// Windows fails a read into a buffer that is too small.
	request, buffer, control := make([]byte, 1<<16), make([]byte, 4096), make([]byte, 128)
	for {
		n, controlLen, _, remote, err := c.ReadMsgUDPAddrPort(request, control)
		if errors.Is(err, net.ErrClosed) || errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
		if err != nil {
			continue
		}
		peer := Peer{Remote: netip.AddrPortFrom(remote.Addr().Unmap(), remote.Port())}
		readDestination(&peer, control[:controlLen])
		if reply := handle(buffer[:0], request[:min(n, maxRequest+1)], &peer); len(reply) > 0 {
			_ = c.Reply(reply, peer) // lost, as on a full link
		}
	}
}

// askForDestinations cannot fail: where the system does not tell, routing picks the source.
func (c *Conn) askForDestinations() error {
	_ = ipv6.NewPacketConn(c.UDPConn).SetControlMessage(ipv6.FlagDst|ipv6.FlagInterface, true)
	_ = ipv4.NewPacketConn(c.UDPConn).SetControlMessage(ipv4.FlagDst, true)
	return nil
}

func readDestination(peer *Peer, control []byte) {
	var v4 ipv4.ControlMessage
	var v6 ipv6.ControlMessage
	if v6.Parse(control) == nil && v6.Dst != nil {
		peer.Local, _ = netip.AddrFromSlice(v6.Dst)
		if v6.Dst.IsLinkLocalUnicast() {
			peer.ifindex = uint32(v6.IfIndex)
		}
	} else if v4.Parse(control) == nil {
		peer.Local, _ = netip.AddrFromSlice(v4.Dst)
	}
	peer.Local = peer.Local.Unmap()
}

func (c *Conn) appendSource(control []byte, peer *Peer) []byte {
	switch {
	case peer.Local.Is4():
		return append(control, (&ipv4.ControlMessage{Src: peer.Local.AsSlice()}).Marshal()...)
	case peer.Local.Is6():
		return append(control, (&ipv6.ControlMessage{Src: peer.Local.AsSlice(), IfIndex: int(peer.ifindex)}).Marshal()...)
	}
	return control
}
