// Package heap paces the garbage collector for a heap that is mostly numbers.
//
// By default Go lets garbage grow as large as the live heap, because collecting
// costs in step with it. Our arrays of numbers hold no pointers and cost nothing
// to collect, so that rule would only double the server's size.
package heap

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"
)

const (
	// minGarbage keeps collections rare when the heap is small.
	minGarbage = 16 << 20
	// minGarbageAtStart is less, since no query waits for a collection then. It
	// would otherwise be most of the peak of a load of a million numbers.
	minGarbageAtStart = 3 << 20

	// tightShare is the part of the usual garbage that is allowed during a Load.
	tightShare = 3
)

var (
	starting atomic.Bool
	loads    atomic.Int32 // counts the Loads that have not ended
	toCome   atomic.Int64 // the sum of what those Loads expect
)

// Load is a load that leaves much garbage and keeps many pointers, whose peak would be twice its
// result. The collector runs more often for it, but only as it nears that peak. It is for one goroutine.
type Load struct{ expected int64 }

// BeginLoad returns a Load, whose End must be called.
func BeginLoad() *Load {
	loads.Add(1)
	return new(Load)
}

// Expect says how many more octets the load is going to keep. Until then, garbage may have their place.
// A nil Load ignores it.
func (l *Load) Expect(octets int) {
	if l != nil {
		toCome.Add(int64(octets) - l.expected)
		l.expected = int64(octets)
	}
}

// End returns to the usual pace.
func (l *Load) End() {
	l.Expect(0)
	loads.Add(-1)
}

// Pace adjusts the collector after each cycle from now on, unless GOGC is set.
// started must be called once the server answers.
func Pace() (started func()) {
	starting.Store(true)
	if os.Getenv("GOGC") == "" {
		adjust(struct{}{})
	}
	return func() { starting.Store(false) }
}

func adjust(struct{}) {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/total:bytes"}}
	metrics.Read(samples)
	debug.SetGCPercent(percent(samples[0].Value.Uint64(), samples[1].Value.Uint64()))
	runtime.AddCleanup(new(*int), adjust, struct{}{})
}

// percent allows as much garbage as there is memory to scan, and a little for the rest.
func percent(live, scanned uint64) int {
	least := max(minGarbage, live/16)
	if starting.Load() {
		least = max(minGarbageAtStart, live/16)
	}
	garbage := max(least, scanned)
	if loads.Load() > 0 {
		garbage = max(least, scanned/tightShare) + uint64(toCome.Load())
	}
	// Go scales its own minimum heap, 4 MB, by the percentage.
	return int(100 * garbage / max(live, 4<<20))
}
