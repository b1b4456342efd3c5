//go:build !linux

package udp

import "net"

// GrowReceiveBuffer asks for a buffer of size octets. The socket works with whatever it gets.
func GrowReceiveBuffer(socket *net.UDPConn, size int) {
	const least = 256 << 10
	// macOS and the BSDs refuse a size above their limit, and do not cut it down.
	for size >= least && socket.SetReadBuffer(size) != nil {
		size /= 2
	}
}
