package fastpath

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Probe reports what the kernel lacks for the fast path. An old one may, and so may a sandbox or
// a filter on system calls. It tries each call on a socket that is never bound.
func Probe() error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("the kernel gives no UDP socket: %w", err)
	}
	defer unix.Close(fd)
	if err := sharePort(fd); err != nil {
		return fmt.Errorf("the kernel refuses SO_REUSEPORT: %w", err)
	}
	if err := attach(fd, steering{count: 1}.program(maxSpans)); err != nil {
		return fmt.Errorf("the kernel refuses SO_ATTACH_REUSEPORT_CBPF: %w", err)
	}
	var none unix.Msghdr // A batch of no datagrams is enough to tell whether the call exists.
	_, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(fd), uintptr(unsafe.Pointer(&none)), 0, 0, 0, 0)
	if errno == unix.ENOSYS || errno == unix.EPERM {
		return fmt.Errorf("the kernel refuses recvmmsg: %w", errno)
	}
	_, _, errno = unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(fd), uintptr(unsafe.Pointer(&none)), 0, 0, 0, 0)
	if errno == unix.ENOSYS || errno == unix.EPERM {
		return fmt.Errorf("the kernel refuses sendmmsg: %w", errno)
	}
	return nil
}
