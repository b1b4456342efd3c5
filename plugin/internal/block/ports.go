package block

import (
	"github.com/coredns/caddy"

	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
	"github.com/dialtree/dialtree/plugin/internal/listen"
)

// A reservation is a line of the Corefile that speaks a protocol at some address.
type reservation struct {
	load.Place
	protocol string
}

// reservations are the addresses that fronts have reserved in one version of the Corefile.
type reservations map[listen.Address]reservation

type reservationsKey struct{}

// Reserve notes that the line at place speaks protocol at address. It fails if another front is there,
// and the start fails if DNS is. Binding would not fail, since every socket shares its port: each
// protocol would get a part of the other's requests.
func Reserve(c *caddy.Controller, place load.Place, address listen.Address, protocol string) error {
	reserved, ok := c.Get(reservationsKey{}).(reservations)
	if !ok {
		reserved = make(reservations)
		c.Set(reservationsKey{}, reserved)
		c.OnStartup(func() error { return reserved.checkDNS(c) })
		check.Offer(func(report *check.Report) { report.Fail(reserved.checkDNS(c)) })
	}
	wanted := reservation{place, protocol}
	if other, taken := reserved[address]; taken && other.protocol != protocol {
		return wanted.clash(address, other.protocol)
	}
	reserved[address] = wanted
	return nil
}

func (reserved reservations) checkDNS(c *caddy.Controller) error {
	for _, socket := range coredns.Sockets(c) {
		// Parse refuses port 0, for which the system picks a free one.
		addresses, _ := listen.Parse(socket.Network, socket.Address, []string{""}, 0)
		for _, address := range addresses {
			if r, taken := reserved[address]; taken {
				return r.clash(address, "DNS")
			}
		}
	}
	return nil
}

func (r reservation) clash(address listen.Address, other string) error {
	return r.Faultf("%s is for %s already; give %s another port", address.Label(), other, r.protocol)
}
