package clients

import (
	"hash/maphash"
	"net/netip"
	"sync/atomic"
	"time"
)

// MaxRate is the highest rate. Up to it, counting in nanoseconds errs by less than 1%.
const MaxRate = 10_000_000

var epoch = time.Now()

// Now returns the time on a clock that is never set back.
func Now() time.Duration { return time.Since(epoch) }

// An allowance is what is left of a rate. It holds the time until which the look-ups so far
// have used the rate up, which may be at most a second ahead. That is a token bucket in one word.
type allowance struct{ spentUntil atomic.Int64 }

// take uses up the allowance for some look-ups and returns 0, or else how long they would have to wait.
func (a *allowance) take(lookups, rate int, now time.Duration) (wait time.Duration) {
	cost := time.Duration(lookups) * (time.Second / time.Duration(rate))
	for {
		spent := a.spentUntil.Load()
		next := max(time.Duration(spent), now) + cost
		if next-now > time.Second {
			return next - now - time.Second
		}
		if a.spentUntil.CompareAndSwap(spent, int64(next)) {
			return 0
		}
	}
}

// Network returns the /24 or /56 that limits on strangers apply to.
func Network(address netip.Addr) netip.Addr {
	if address.Is4() || address.Is4In6() {
		octets := address.As4()
		octets[3] = 0
		return netip.AddrFrom4(octets)
	}
	octets := address.As16()
	clear(octets[7:])
	return netip.AddrFrom16(octets)
}

// seed is secret, so that nobody can choose whose slot to share.
var seed = maphash.MakeSeed()

// Limiter gives each network an allowance. It is a table of fixed size, so forged sources cannot
// make it grow. Networks that hash to one slot share its allowance. The zero value is ready.
type Limiter struct {
	slots [1 << 16]struct {
		allowance
		excess atomic.Uint32 // counts the requests that were over the rate
	}
}

// Take admits rate look-ups a second, and a second's worth in a burst. For a look-up over the rate
// it returns how long that would have to wait. slip is true for every second such look-up.
func (l *Limiter) Take(address netip.Addr, lookups, rate int, now time.Duration) (wait time.Duration, slip bool) {
	type account struct {
		network [16]byte
		rate    int // Without it, one request at a low rate would use up a second of a high one.
	}
	hash := maphash.Comparable(seed, account{Network(address).As16(), rate})
	slot := &l.slots[hash%uint64(len(l.slots))]
	wait = slot.take(lookups, rate, now)
	if wait == 0 {
		return 0, false
	}
	return wait, slot.excess.Add(1)%2 == 1
}
