package bind

import "golang.org/x/sys/unix"

const canBindEarly = true

func allowEarly(fd uintptr) error {
	// IPv6 sockets heed IPv4's option too. A sandbox may refuse it, and a usable address does without.
	_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_FREEBIND, 1)
	return unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEPORT, 1)
}
