// Package bind opens sockets on an IPv6 address that is still tentative.
//
// Linux refuses such an address until duplicate address detection has ended (RFC 4862 §5.4). That takes a second
// or two after a boot, and for as long as the link is down. A server that starts in that time must not fail.
package bind

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"syscall"
)

// IsTentative reports whether a bind has failed with err although an interface has the address,
// which is a host and a port. An address that no interface has is a mistake, and stays a failure.
func IsTentative(address string, err error) bool {
	wanted, notIP := netip.ParseAddrPort(address)
	if !canBindEarly || !errors.Is(err, syscall.EADDRNOTAVAIL) || notIP != nil {
		return false
	}
	assigned, _ := net.InterfaceAddrs() // Without the list, the failure stands.
	return slices.ContainsFunc(assigned, func(candidate net.Addr) bool {
		network, ok := candidate.(*net.IPNet)
		return ok && network.IP.Equal(wanted.Addr().AsSlice())
	})
}

// Early binds an address whether or not it is usable yet. Its sockets share their port, as CoreDNS's do.
var Early = net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
	var refused error
	err := raw.Control(func(fd uintptr) { refused = allowEarly(fd) })
	return errors.Join(err, refused)
}}
