package fastpath

import (
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/udp"
)

func packQuery(name string, id int) []byte {
	query := new(dns.Msg).SetQuestion(name, dns.TypeA)
	query.Id = uint16(id)
	packet, _ := query.Pack()
	return packet
}

// fill adds queries, numbered from 0, until there is no room, and returns how many there was room for.
func fill(b *backlog, name string, fromStranger bool) (added int) {
	for b.add(packQuery(name, added), fromStranger, func() sender { return sender{} }) != noRoom {
		added++
	}
	return added
}

func TestAFloodLeavesRoomForOthers(t *testing.T) {
	b := newBacklog(map[string]int{"a.": 0, "b.a.": 0})
	for _, flood := range []struct {
		name         string
		fromStranger bool
		want         int
	}{
		{"1.a.", true, 4096},
		{"2.A.", false, 4096},
		{"3.a.", false, 0},
		{"1.b.a.", false, 4096},
		{"unserved.", false, 2048},
	} {
		if got := fill(b, flood.name, flood.fromStranger); got != flood.want {
			t.Errorf("%+v: there was room for %d", flood, got)
		}
	}
}

func TestZonesTakeTurnsAndLongQueuesGiveTheNewestFirst(t *testing.T) {
	b := newBacklog(map[string]int{"a.": 0, "b.": 0})
	flood := fill(b, "a.", false)
	const quiet = 3
	for id := range quiet {
		b.add(packQuery("b.", id), false, func() sender { return sender{} })
	}
	b.close()
	ids := make(map[byte][]int) // by the zone's one letter
	for d := b.next(); d != nil; d = b.next() {
		letter := d.packet[13]
		ids[letter] = append(ids[letter], int(uint16At(d.packet, 0)))
		if len(ids['a']) > quiet && len(ids['b']) < quiet {
			t.Fatalf("the quiet zone still waits after %d of the flood", len(ids['a']))
		}
	}
	flooded := ids['a']
	if len(flooded) != flood || flooded[0] != flood-1 || flooded[flood-longQueue] != 0 {
		t.Errorf("of %d queries, %d were given out, and first %v", flood, len(flooded), flooded[:3])
	}
	if got := ids['b']; len(got) != quiet || got[0] != 0 || got[quiet-1] != quiet-1 {
		t.Errorf("the quiet zone's queries came as %v", got)
	}
}

func TestAStuckZoneIsBoundedAndHoldsUpNoOther(t *testing.T) {
	const sent, limit = 10_000, 100
	var drops, started atomic.Int64
	var others sync.WaitGroup
	unstuck := make(chan struct{})
	handler := dns.HandlerFunc(func(_ dns.ResponseWriter, m *dns.Msg) {
		if m.Question[0].Name == "stuck." {
			started.Add(1)
		} else {
			others.Done()
		}
		<-unstuck
	})
	c := StartChain(new(net.UDPAddr), ChainConfig{
		Server: &dns.Server{Handler: handler}, Zones: map[string]int{"stuck.": limit, "slow.": 0},
		CountDrop: func() { drops.Add(1) },
	})
	for id := range sent {
		c.add(packQuery("stuck.", id), nil, new(udp.Peer), false)
	}
	for id := range 3 * limit {
		others.Add(1)
		c.add(packQuery("slow.", id), nil, new(udp.Peer), false)
	}
	others.Wait()
	// A query counts once it runs, so a few more than the limit get through.
	if got := started.Load(); got > 10*limit {
		t.Errorf("%d queries of the stuck zone are under way", got)
	}
	close(unstuck)
	<-c.Stop()
	if drops.Load() == 0 || drops.Load()+started.Load() != sent {
		t.Errorf("of %d queries, %d were dropped and %d served", sent, drops.Load(), started.Load())
	}
}

// The chain waits for each datagram's goroutine to begin, so it must know which datagrams get one.
func TestMalformedDatagramsDoNotStallTheChain(t *testing.T) {
	var served atomic.Int64
	handler := dns.HandlerFunc(func(dns.ResponseWriter, *dns.Msg) { served.Add(1) })
	ignoreOdd := func(header dns.Header) dns.MsgAcceptAction {
		if header.Id%2 == 1 {
			return dns.MsgIgnore
		}
		return dns.MsgAccept
	}
	c := StartChain(new(net.UDPAddr), ChainConfig{Server: &dns.Server{Handler: handler, MsgAcceptFunc: ignoreOdd}})
	const rounds = 4 * startsPerRound
	for id := range rounds {
		c.add(packQuery("a.", 1)[:id%16], nil, new(udp.Peer), false)
		c.add(packQuery("a.", 2), nil, new(udp.Peer), false)
	}
	<-c.Stop()
	if served.Load() != rounds {
		t.Errorf("%d of %d sound queries are served", served.Load(), rounds)
	}
}
