package daemon

import (
	"errors"
	"math/rand/v2"
	"net"
	"strconv"
	"sync"
)

// Ports come from below every system's ephemeral range, so that no client
// socket takes one while its server is down.
const (
	firstPort = 11000
	portCount = 10000
)

var claims struct {
	sync.Mutex
	held []net.Listener
}

// Loopback returns 127.0.0.1:port.
func Loopback(port int) string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(port)) }

// FreePort returns a loopback port that is free for TCP and UDP, and that no
// other call gets, in any process, for as long as this process lives.
//
// CoreDNS binds with SO_REUSEPORT, so a collision would not fail but split the
// queries. Listening on port+portCount is the claim.
func FreePort() (int, error) {
	claims.Lock()
	defer claims.Unlock()
	for range portCount {
		port := firstPort + rand.IntN(portCount)
		claim, err := net.Listen("tcp", Loopback(port+portCount))
		if err != nil {
			continue
		}
		if bindable(Loopback(port)) {
			claims.held = append(claims.held, claim)
			return port, nil
		}
		claim.Close()
	}
	return 0, errors.New("no free loopback port")
}

func bindable(address string) bool {
	// A child forked meanwhile would hold the probes open until it execs.
	forking.Lock()
	defer forking.Unlock()
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return false
	}
	defer listener.Close()
	socket, err := net.ListenPacket("udp", address)
	if err != nil {
		return false
	}
	socket.Close()
	return true
}
