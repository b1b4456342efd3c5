package clients

import (
	"cmp"
	"hash/maphash"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// busiest finds the strangers who ask most, in tables of fixed size that forged addresses cannot fill.
// The zero value is ready.
type busiest struct {
	current  atomic.Pointer[addressTable] // nil until a stranger asks in this interval
	previous *addressTable                // guarded by the lock of the Gate's allowances
}

// An addressTable gives each slot to the address that has the majority of the look-ups that hash to it
// (Boyer and Moore's vote). An address is counted from when it wins its slot, so no count is too high.
type addressTable struct {
	seed  maphash.Seed // new for each table, so that two busy addresses do not keep sharing a slot
	slots [1024]addressSlot
}

type addressSlot struct {
	hash  atomic.Uint64 // of address, so that its own look-ups need no lock
	count atomic.Uint64

	mu      sync.Mutex
	address netip.Addr
	rivals  uint64 // look-ups of other addresses since this one has won the slot
}

func (b *busiest) count(address netip.Addr, lookups uint64) {
	table := b.current.Load()
	if table == nil {
		table = &addressTable{seed: maphash.MakeSeed()}
		b.current.CompareAndSwap(nil, table) // If another goroutine was first, one look-up goes uncounted.
	}
	hash := maphash.Comparable(table.seed, address.As16())
	slot := &table.slots[hash%uint64(len(table.slots))]
	if slot.hash.Load() == hash {
		slot.count.Add(lookups)
		return
	}
	// No answer waits for these figures.
	if !slot.mu.TryLock() {
		return
	}
	slot.rivals += lookups
	if slot.rivals > slot.count.Load() {
		slot.address, slot.rivals = address, 0
		slot.hash.Store(hash)
		slot.count.Store(lookups)
	}
	slot.mu.Unlock()
}

func (b *busiest) rotate() { b.previous = b.current.Swap(nil) }

func (t *addressTable) addTo(counts map[netip.Addr]uint64) {
	if t == nil {
		return
	}
	for i := range t.slots {
		slot := &t.slots[i]
		slot.mu.Lock()
		if slot.address.IsValid() {
			counts[slot.address.Unmap()] += slot.count.Load()
		}
		slot.mu.Unlock()
	}
}

// Stranger is an address that no client has, and its present rate in look-ups a second.
type Stranger struct {
	Address netip.Addr
	Rate    float64
}

// BusiestStrangers returns up to limit strangers, the busiest first. Take the time from Now.
func (g *Gate) BusiestStrangers(limit int, now time.Duration) []Stranger {
	if g == nil {
		return nil
	}
	a := g.allowances
	a.Lock()
	defer a.Unlock()
	counts := map[netip.Addr]uint64{}
	a.busiest.previous.addTo(counts)
	a.busiest.current.Load().addTo(counts)
	var all []Stranger
	for address, count := range counts {
		all = append(all, Stranger{address, float64(count) / a.present(now).Seconds()})
	}
	slices.SortFunc(all, func(a, b Stranger) int {
		return cmp.Or(cmp.Compare(b.Rate, a.Rate), a.Address.Compare(b.Address))
	})
	return all[:min(limit, len(all))]
}
