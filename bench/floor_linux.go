package main

import (
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A floorMessage is Linux's struct mmsghdr.
type floorMessage struct {
	header unix.Msghdr
	length uint32
}

// A floorSlot holds one datagram of a batch, and its sender.
type floorSlot struct {
	sender unix.RawSockaddrInet4
	data   unix.Iovec
	packet [1024]byte
}

// echoForever is the least that any DNS server must do on a UDP socket: it sends each query back, marked as
// a reply and padded to an answer's size. It blocks in raw system calls, so Go's scheduler adds nothing.
func echoForever(address netip.AddrPort, ready func()) error {
	const (
		batch      = 32
		maxQuery   = 512
		answerSize = 80 // about what the benchmark's records add to a query
		qrFlag     = 0x80
	)
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	if err != nil {
		return err
	}
	if err := unix.Bind(socket, &unix.SockaddrInet4{Addr: address.Addr().As4(), Port: int(address.Port())}); err != nil {
		return err
	}
	_ = unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_RCVBUF, 4<<20) // dnsperf does with less.
	slots, messages := make([]floorSlot, batch), make([]floorMessage, batch)
	for i := range slots {
		slot := &slots[i]
		slot.data.Base = &slot.packet[0]
		slot.data.SetLen(maxQuery)
		messages[i].header = unix.Msghdr{
			Name: (*byte)(unsafe.Pointer(&slot.sender)), Namelen: unix.SizeofSockaddrInet4, Iov: &slot.data, Iovlen: 1,
		}
	}
	ready()
	for {
		count, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(socket), uintptr(unsafe.Pointer(&messages[0])),
			batch, unix.MSG_WAITFORONE, 0, 0)
		if errno != 0 {
			continue
		}
		for i := range count {
			slots[i].packet[2] |= qrFlag
			slots[i].data.SetLen(int(messages[i].length) + answerSize)
		}
		_, _, _ = unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(socket), uintptr(unsafe.Pointer(&messages[0])), count, 0, 0, 0)
		for i := range count {
			slots[i].data.SetLen(maxQuery)
		}
	}
}

// exactCPUTime is the time that one process has run for. The ticks of /proc are too coarse for a low rate.
func exactCPUTime(pid int) (time.Duration, error) {
	const schedulerClock = 2 // The ID is made as clock_getcpuclockid(3) makes it.
	var now unix.Timespec
	err := unix.ClockGettime(int32(^pid<<3|schedulerClock), &now)
	return time.Duration(now.Nano()), err
}
