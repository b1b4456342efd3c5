//go:build unix

package daemon

import (
	"os"
	"syscall"
)

// ReloadSignal makes CoreDNS read its Corefile again. It is nil where there is none.
var ReloadSignal os.Signal = syscall.SIGUSR1

func terminate(p *os.Process) { _ = p.Signal(syscall.SIGTERM) }

func killGroup(p *os.Process) { _ = syscall.Kill(-p.Pid, syscall.SIGKILL) }
