//go:build !linux

package fastpath

import (
	"errors"

	"github.com/dialtree/dialtree/internal/udp"
)

var errUnsupported = errors.New("fastpath needs Linux")

func listenShared(string) (*udp.Conn, error) { return nil, errUnsupported }

func steer(*udp.Conn, int, int) error { return errUnsupported }

func stopSteering(*udp.Conn) {}

func stopReceiving(*udp.Conn) {}

func hasUnread(*udp.Conn) bool { return false }
