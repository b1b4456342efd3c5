package udp

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"strconv"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// This file calls recvmmsg and sendmmsg itself, because x/net's batches
// allocate an address for each datagram.

const (
	batchSize   = 32
	replyBuffer = 4096
	controlSize = 64 // one in6_pktinfo with its header
)

type mmsghdr struct {
	header unix.Msghdr
	length uint32
}

type slot struct {
	address unix.RawSockaddrInet6 // large enough for IPv4 too
	in, out unix.Iovec
	control [controlSize]byte
	request []byte
	reply   []byte
}

type batch struct {
	slots    [batchSize]slot
	received [batchSize]mmsghdr
	replies  [batchSize]mmsghdr
	count    int // datagrams in received
	queued   int // datagrams in replies
	peer     Peer

	waited    bool // The socket has been empty since the last batch.
	busySince time.Time
}

// Serve calls handle for each datagram until the socket is closed or its read
// deadline passes, and returns that error. A datagram over maxRequest octets is
// cut to maxRequest+1. Several goroutines may serve one socket.
func (c *Conn) Serve(maxRequest int, handle Handler) error {
	raw, err := c.SyscallConn()
	if err != nil {
		return err
	}
	b := newBatch(maxRequest + 1)
	receive, send := b.receive, b.send
	// The loop never yields: on one core, a reload would then leave it one batch in
	// each time slice. Preemption gives the others their turn.
	for {
		if err := raw.Read(receive); err != nil {
			return err
		}
		b.allowPreemption()
		for i := range b.count {
			b.answer(c, i, handle)
		}
		if b.queued > 0 {
			if err := raw.Control(send); err != nil {
				return err
			}
		}
	}
}

func newBatch(requestSize int) *batch {
	b := new(batch)
	for i := range b.slots {
		s := &b.slots[i]
		s.request, s.reply = make([]byte, requestSize), make([]byte, replyBuffer)
		s.in.Base = &s.request[0]
		s.in.SetLen(requestSize)
		b.received[i].header = unix.Msghdr{
			Name: (*byte)(unsafe.Pointer(&s.address)), Iov: &s.in, Iovlen: 1, Control: &s.control[0],
		}
	}
	b.count = batchSize
	return b
}

// dontWait keeps a raw call from blocking. The socket's own mode is not enough: all copies of a descriptor
// share it, and Caddy's copy for a reload or an upgrade is blocking until the new server takes it.
const dontWait = unix.MSG_DONTWAIT

// receive reports false when there is nothing to read yet. The call does not
// block, so making it raw spares the scheduler a hand-over.
func (b *batch) receive(fd uintptr) bool {
	for i := range b.count {
		b.received[i].header.Namelen = unix.SizeofSockaddrInet6
		b.received[i].header.SetControllen(controlSize)
	}
	b.count, b.queued = 0, 0
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&b.received[0])),
		batchSize, dontWait, 0, 0)
	if errno == unix.ENOSYS || errno == unix.EPERM {
		n, errno = 1, b.receiveOne(fd)
	}
	if errno == 0 {
		b.count = int(n)
	}
	if errno == unix.EAGAIN {
		b.waited = true
		return false
	}
	return true
}

// receiveOne is for a sandbox that refuses recvmmsg.
func (b *batch) receiveOne(fd uintptr) unix.Errno {
	length, _, errno := unix.RawSyscall(unix.SYS_RECVMSG, fd, uintptr(unsafe.Pointer(&b.received[0].header)), dontWait)
	b.received[0].length = uint32(length)
	return errno
}

// allowPreemption wakes the runtime's monitor once the socket has not been empty for a time slice. The monitor
// preempts goroutines, and polls the network for those that wait. It falls asleep when the process is idle, and
// no raw call wakes it, so a flood would have the core to itself for seconds. To wake it for each batch costs too much.
func (b *batch) allowPreemption() {
	const timeSlice = 10 * time.Millisecond
	switch {
	case b.waited:
		b.waited, b.busySince = false, time.Time{}
	case b.busySince.IsZero():
		b.busySince = time.Now()
	case time.Since(b.busySince) > timeSlice:
		b.busySince = time.Time{}
		_, _, _ = unix.Syscall(unix.SYS_GETPID, 0, 0, 0) // Any call that is not raw will do.
	}
}

func (b *batch) answer(c *Conn, i int, handle Handler) {
	s, in := &b.slots[i], &b.received[i]
	b.peer = Peer{Remote: remoteOf(&s.address)}
	readDestination(&b.peer, s.control[:in.header.Controllen])
	reply := handle(s.reply[:0], s.request[:in.length], &b.peer)
	if len(reply) == 0 {
		return
	}
	s.out.Base = &reply[0]
	s.out.SetLen(len(reply))
	out := &b.replies[b.queued].header
	*out = unix.Msghdr{Name: in.header.Name, Namelen: in.header.Namelen, Iov: &s.out, Iovlen: 1}
	if control := c.appendSource(s.control[:0], &b.peer); len(control) > 0 {
		out.Control = &control[0]
		out.SetControllen(len(control))
	}
	b.queued++
}

// send drops a reply that the kernel refuses, as a full link would.
func (b *batch) send(fd uintptr) {
	for sent := 0; sent < b.queued; {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, fd, uintptr(unsafe.Pointer(&b.replies[sent])),
			uintptr(b.queued-sent), dontWait, 0, 0)
		switch errno {
		case 0:
			sent += int(n)
		case unix.EINTR:
		default:
			sent++
		}
	}
}

func remoteOf(address *unix.RawSockaddrInet6) netip.AddrPort {
	port := binary.BigEndian.Uint16((*[2]byte)(unsafe.Pointer(&address.Port))[:])
	if address.Family == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(address)).Addr), port)
	}
	ip := netip.AddrFrom16(address.Addr).Unmap()
	if address.Scope_id != 0 {
		ip = ip.WithZone(strconv.Itoa(int(address.Scope_id)))
	}
	return netip.AddrPortFrom(ip, port)
}

func (c *Conn) askForDestinations() error {
	raw, err := c.SyscallConn()
	if err != nil {
		return err
	}
	level, option := unix.IPPROTO_IP, unix.IP_PKTINFO
	if c.ipv6 { // reports IPv4 too, in mapped form
		level, option = unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO
	}
	var refused error
	err = raw.Control(func(fd uintptr) { refused = unix.SetsockoptInt(int(fd), level, option, 1) })
	return errors.Join(err, refused)
}

func readDestination(peer *Peer, control []byte) {
	if len(control) < unix.CmsgLen(unix.SizeofInet4Pktinfo) {
		return
	}
	data := unsafe.Pointer(&control[unix.CmsgLen(0)])
	if (*unix.Cmsghdr)(unsafe.Pointer(&control[0])).Level == unix.IPPROTO_IP {
		peer.Local = netip.AddrFrom4((*unix.Inet4Pktinfo)(data).Spec_dst)
		return
	}
	info := (*unix.Inet6Pktinfo)(data)
	peer.Local = netip.AddrFrom16(info.Addr).Unmap()
	if peer.Local.Is6() && peer.Local.IsLinkLocalUnicast() {
		peer.ifindex = info.Ifindex
	}
}

// appendSource appends, to an empty slice, the control message that sets a reply's source.
func (c *Conn) appendSource(control []byte, peer *Peer) []byte {
	if !peer.Local.IsValid() {
		return control
	}
	if cap(control) < controlSize {
		control = make([]byte, controlSize)
	}
	control = control[:controlSize]
	header, data := (*unix.Cmsghdr)(unsafe.Pointer(&control[0])), unsafe.Pointer(&control[unix.CmsgLen(0)])
	size := unix.SizeofInet4Pktinfo
	if c.ipv6 {
		size, header.Level, header.Type = unix.SizeofInet6Pktinfo, unix.IPPROTO_IPV6, unix.IPV6_PKTINFO
		*(*unix.Inet6Pktinfo)(data) = unix.Inet6Pktinfo{Addr: peer.Local.As16(), Ifindex: peer.ifindex}
	} else {
		header.Level, header.Type = unix.IPPROTO_IP, unix.IP_PKTINFO
		*(*unix.Inet4Pktinfo)(data) = unix.Inet4Pktinfo{Spec_dst: peer.Local.As4()}
	}
	header.SetLen(unix.CmsgLen(size))
	return control[:unix.CmsgSpace(size)]
}
