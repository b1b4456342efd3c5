package fastpath

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"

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
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		return control(raw, sharePort)
	}}
	socket, err := config.ListenPacket(context.Background(), "udp", address)
	if err != nil {
		return nil, err
	}
	conn, err := udp.New(socket.(*net.UDPConn))
	if err != nil {
		_ = socket.Close()
	}
	return conn, err
}

// loadRandom is the offset at which a filter reads a random number: SKF_AD_OFF + SKF_AD_RANDOM.
const loadRandom = 0xfffff000 + 56

// steer spreads the address's datagrams over count sockets, from the one that
// was bound first-th. Chance does that evenly even for a single client.
func steer(conn *udp.Conn, first, count int) error {
	return controlConn(conn, func(fd int) error { return attachSteering(fd, first, count) })
}

func attachSteering(fd, first, count int) error {
	program := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: loadRandom},
		{Code: unix.BPF_ALU | unix.BPF_MOD | unix.BPF_K, K: uint32(count)},
		{Code: unix.BPF_ALU | unix.BPF_ADD | unix.BPF_K, K: uint32(first)},
		{Code: unix.BPF_RET | unix.BPF_A},
	}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_REUSEPORT_CBPF,
		&unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})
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
