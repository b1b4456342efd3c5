package udp

import (
	"net"

	"golang.org/x/sys/unix"
)

// GrowReceiveBuffer asks for a buffer of size octets, unless the socket has more. A process without
// CAP_NET_ADMIN gets at most net.core.rmem_max. The socket works with whatever it gets.
func GrowReceiveBuffer(socket *net.UDPConn, size int) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return
	}
	_ = raw.Control(func(fd uintptr) {
		// The kernel doubles what it is asked for, to allow for its own bookkeeping.
		granted, err := unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF)
		if err == nil && granted >= 2*size {
			return
		}
		if unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, size) != nil {
			_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF, size)
		}
	})
}
