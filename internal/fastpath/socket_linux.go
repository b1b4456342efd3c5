package fastpath

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/dialtree/dialtree/internal/bind"
	"github.com/dialtree/dialtree/internal/udp"
)

func control(raw syscall.RawConn, set func(fd int) error) error {
	var refused error
	err := raw.Control(func(fd uintptr) { refused = set(int(fd)) })
	return errors.Join(err, refused)
}

func controlConn(conn *udp.Conn, set func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	return control(raw, set)
}

func sharePort(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1) }

func listenShared(address string) (*udp.Conn, error) {
	// CoreDNS has bound the address already, so it is this host's even if it is still tentative.
	socket, err := bind.Early.ListenPacket(context.Background(), "udp", address)
	if err != nil {
		return nil, err
	}
	conn, err := udp.New(socket.(*net.UDPConn))
	if err != nil {
		_ = socket.Close()
	}
	return conn, err
}

// steer has the kernel spread the datagrams of conn's address as s says.
func steer(conn *udp.Conn, s steering) error {
	return controlConn(conn, func(fd int) error {
		// The sysctl net.core.optmem_max may leave no room for a long program.
		for limit := maxSpans; ; limit /= 2 {
			err := attach(fd, s.program(limit))
			if limit == 1 || !errors.Is(err, unix.ENOMEM) {
				return err
			}
		}
	})
}

func attach(fd int, program []bpf.Instruction) error {
	assembled, err := bpf.Assemble(program)
	if err != nil {
		return err
	}
	filter := make([]unix.SockFilter, len(assembled))
	for i, raw := range assembled {
		filter[i] = unix.SockFilter{Code: raw.Op, Jt: raw.Jt, Jf: raw.Jf, K: raw.K}
	}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_REUSEPORT_CBPF,
		&unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
}

// stopSteering may fail before Linux 5.3. The kernel ignores a program that picks a closed socket.
func stopSteering(conn *udp.Conn) {
	_ = controlConn(conn, func(fd int) error {
		return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DETACH_REUSEPORT_BPF, 0)
	})
}

// stopReceiving connects a socket to itself. The kernel then gives new datagrams to the
// address's other sockets, while this one keeps its queue and can still reply.
func stopReceiving(conn *udp.Conn) {
	_ = controlConn(conn, func(fd int) error { // at worst, the last datagrams are lost
		self, err := unix.Getsockname(fd)
		if err != nil {
			return err
		}
		if wildcard, ok := self.(*unix.SockaddrInet6); ok && wildcard.Addr == [16]byte{} {
			wildcard.Addr = netip.AddrFrom4([4]byte{127, 0, 0, 1}).As16() // a host may lack ::1
		}
		return unix.Connect(fd, self)
	})
}

func hasUnread(conn *udp.Conn) bool {
	var octets int
	err := controlConn(conn, func(fd int) (err error) {
		octets, err = unix.IoctlGetInt(fd, unix.SIOCINQ)
		return err
	})
	return err == nil && octets > 0
}
