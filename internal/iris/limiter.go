package iris

import (
	"hash/maphash"
	"net/netip"
	"sync/atomic"
	"time"
)

// Network returns the /24 or /56 that limits apply to.
func Network(client netip.Addr) netip.Addr {
	if client.Is4() || client.Is4In6() {
		octets := client.As4()
		octets[3] = 0
		return netip.AddrFrom4(octets)
	}
	octets := client.As16()
	clear(octets[7:])
	return netip.AddrFrom16(octets)
}

var (
	epoch = time.Now()
	seed  = maphash.MakeSeed() // so that nobody can choose whose slot to share
)

func now() int64 { return int64(time.Since(epoch)) }

// limiter is a table of fixed size, so forged sources cannot make it grow.
// Networks that hash to one slot share its allowance. A slot holds the time
// until which its replies have used that up.
type limiter struct{ slots [1 << 16]atomic.Int64 }

// allow lets rate replies a second through, and a second's worth in a burst.
func (l *limiter) allow(client netip.Addr, rate int, now int64) bool {
	type account struct {
		network [16]byte
		rate    int // or one request at a low rate would use up a second of a high one
	}
	slot := &l.slots[maphash.Comparable(seed, account{Network(client).As16(), rate})%uint64(len(l.slots))]
	for {
		spent := slot.Load()
		next := max(spent, now) + int64(time.Second)/int64(rate)
		if next-now > int64(time.Second) {
			return false
		}
		if slot.CompareAndSwap(spent, next) {
			return true
		}
	}
}
