package daemon

import "syscall"

// The parent-death signal leaves no server behind a test that panics or times out.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
}
