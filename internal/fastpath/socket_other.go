//go:build !linux

package fastpath

import "github.com/dialtree/dialtree/internal/udp"

func listenShared(string) (*udp.Conn, error) { return nil, ErrUnsupported }

func steer(*udp.Conn, int, int) error { return ErrUnsupported }

func stopSteering(*udp.Conn) {}

func stopReceiving(*udp.Conn) {}

func hasUnread(*udp.Conn) bool { return false }
