//go:build !linux

package main

import (
	"net/netip"
	"time"
)

func echoForever(netip.AddrPort, func()) error { return errNotLinux }

func exactCPUTime(int) (time.Duration, error) { return 0, errNotLinux }
