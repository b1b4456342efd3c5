// Package listen gives plugins sockets that outlive a reload of the Corefile.
//
// [Parse] reads an [Address] as the Corefile writes it, and the Address binds itself as a [Socket].
// A [Pool] holds what is bound: each instance of a plugin acquires the listeners that it
// names and releases them when it ends, so one that two instances name is never closed.
package listen

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"

	"github.com/coredns/coredns/plugin/pkg/reuseport"

	"github.com/dialtree/dialtree/internal/bind"
	"github.com/dialtree/dialtree/internal/udp"
)

// Pool holds the listeners that are in use, by a key such as their Address. The zero value is ready.
type Pool[K comparable, L any] struct {
	mu   sync.Mutex
	open map[K]*pooled[L]
}

type pooled[L any] struct {
	listener L
	users    int
}

// Acquire returns the listener for key, and calls open if there is none yet.
func (p *Pool[K, L]) Acquire(key K, open func() (L, error)) (L, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.open[key] == nil {
		listener, err := open()
		if err != nil {
			return listener, err
		}
		if p.open == nil {
			p.open = make(map[K]*pooled[L])
		}
		p.open[key] = &pooled[L]{listener: listener}
	}
	p.open[key].users++
	return p.open[key].listener, nil
}

// Release undoes one Acquire. If that was the last, the caller must close the listener.
func (p *Pool[K, L]) Release(key K) (last bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.open[key].users--
	if p.open[key].users > 0 {
		return false
	}
	delete(p.open, key)
	return true
}

// Address is what a listener is known by.
type Address struct {
	Network string     // "udp" or "tcp"
	Host    netip.Addr // invalid for every interface
	Port    uint16
}

// String leaves out the host that stands for every interface.
func (a Address) String() string {
	if !a.Host.IsValid() {
		return ":" + strconv.Itoa(int(a.Port))
	}
	return netip.AddrPortFrom(a.Host, a.Port).String()
}

// Label returns the address as logs and metrics name it.
func (a Address) Label() string { return a.Network + "://" + a.String() }

// BindTCP shares the port as CoreDNS does, so that one address and all addresses
// can be served side by side, and a reload can go from one to the other.
func (a Address) BindTCP() (*ProxyListener, error) {
	listener, err := reuseport.Listen("tcp", a.String())
	if bind.IsTentative(a.String(), err) {
		listener, err = bind.Early.Listen(context.Background(), "tcp", a.String())
	}
	if err != nil {
		return nil, a.explain(err)
	}
	return newProxyListener(listener), nil
}

// bindUDP is like BindTCP.
func (a Address) bindUDP() (*udp.Conn, error) {
	socket, err := reuseport.ListenPacket("udp", a.String())
	if bind.IsTentative(a.String(), err) {
		socket, err = bind.Early.ListenPacket(context.Background(), "udp", a.String())
	}
	if err != nil {
		return nil, a.explain(err)
	}
	conn, err := udp.New(socket.(*net.UDPConn))
	if err != nil {
		_ = socket.Close()
	}
	return conn, err
}

func (a Address) explain(err error) error {
	switch {
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("%w; grant CAP_NET_BIND_SERVICE, or name a port above 1023, such as :%d", err, a.Port+1000)
	case errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("%w; stop the program that has this port, or name another", err)
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		return fmt.Errorf("%w; name an address of this host", err)
	}
	return err
}

// Parse reads a host, a port, both or neither. What text leaves out is port, or each of hosts,
// which are the server block's bind addresses.
func Parse(network, text string, hosts []string, port uint16) ([]Address, error) {
	host, portText := splitAddress(text)
	if portText != "" {
		n, err := strconv.ParseUint(portText, 10, 16)
		if err != nil || n == 0 {
			return nil, fmt.Errorf("%q has no valid port; write HOST:PORT with a port from 1 to 65535", text)
		}
		port = uint16(n)
	}
	if host != "" {
		hosts = []string{host}
	}
	var addresses []Address
	for _, host := range hosts {
		if host == "localhost" {
			host = "127.0.0.1"
		}
		ip, err := netip.ParseAddr(host)
		if err != nil && host != "" {
			return nil, fmt.Errorf("%q is not an address to listen on; "+
				"write one such as 192.0.2.1:%[2]d, [2001:db8::1]:%[2]d or :%[2]d", text, port)
		}
		ip = ip.Unmap()
		if ip.IsUnspecified() {
			ip = netip.Addr{}
		}
		// 0.0.0.0 and :: both stand for every interface, and a block may bind both.
		if address := (Address{network, ip, port}); !slices.Contains(addresses, address) {
			addresses = append(addresses, address)
		}
	}
	return addresses, nil
}

func splitAddress(text string) (host, port string) {
	if strings.Trim(text, "0123456789") == "" {
		return "", text
	}
	host = text
	// An IPv6 address has a port only after its closing bracket.
	colon := strings.LastIndexByte(text, ':')
	if colon >= 0 && (strings.Count(text, ":") == 1 || strings.HasSuffix(text[:colon], "]")) {
		host, port = text[:colon], text[colon+1:]
	}
	return strings.TrimSuffix(strings.TrimPrefix(host, "["), "]"), port
}
