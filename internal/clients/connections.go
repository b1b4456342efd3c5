package clients

import (
	"net/netip"
	"sync"
)

// ConnectionLimit bounds the open connections of one listener. Any number of goroutines may use it.
type ConnectionLimit struct {
	total, perNetwork int

	mu        sync.Mutex
	open      int
	byNetwork map[netip.Addr]int
}

// NewConnectionLimit allows total connections, and perNetwork of them from one /24 or /56.
func NewConnectionLimit(total, perNetwork int) *ConnectionLimit {
	return &ConnectionLimit{total: total, perNetwork: perNetwork, byNetwork: make(map[netip.Addr]int)}
}

// Acquire counts a new connection from client, or reports false if there is no room for it.
func (l *ConnectionLimit) Acquire(client netip.Addr) bool {
	network := Network(client)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.open >= l.total || l.byNetwork[network] >= l.perNetwork {
		return false
	}
	l.open++
	l.byNetwork[network]++
	return true
}

// Release undoes one successful Acquire.
func (l *ConnectionLimit) Release(client netip.Addr) {
	network := Network(client)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.open--
	l.byNetwork[network]--
	if l.byNetwork[network] == 0 {
		delete(l.byNetwork, network)
	}
}
