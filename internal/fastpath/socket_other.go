//go:build !linux

package fastpath

import (
	"errors"

	"github.com/dialtree/dialtree/internal/udp"
)

var errUnsupported = errors.New("this system is not Linux")

// Probe reports what the kernel lacks for the fast path.
func Probe() error { return errUnsupported }

func listenShared(string) (*udp.Conn, error) { return nil, errUnsupported }

func steer(*udp.Conn, steering) error { return errUnsupported }

func stopSteering(*udp.Conn) {}

func stopReceiving(*udp.Conn) {}

func hasUnread(*udp.Conn) bool { return false }
