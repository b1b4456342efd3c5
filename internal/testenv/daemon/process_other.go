//go:build !unix

package daemon

import (
	"os"
	"syscall"
)

// ReloadSignal makes CoreDNS read its Corefile again. It is nil where there is none.
var ReloadSignal os.Signal

func terminate(p *os.Process) { _ = p.Kill() }

func killGroup(p *os.Process) { _ = p.Kill() }

func childAttributes() *syscall.SysProcAttr { return nil }
