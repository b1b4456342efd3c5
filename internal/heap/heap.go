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

// minGarbage keeps collections rare when the heap is small.
const minGarbage = 16 << 20

// tightShare is the part of the usual garbage that is allowed during Tighten.
const tightShare = 4

// tightened counts the calls of Tighten that have not ended.
var tightened atomic.Int32

// Tighten has the collector run more often until end is called. It is for a load that
// leaves much garbage and keeps many pointers, whose peak would be twice its result.
func Tighten() (end func()) {
	tightened.Add(1)
	return func() { tightened.Add(-1) }
}

// Pace adjusts the collector after each cycle from now on, unless GOGC is set.
func Pace() {
	if os.Getenv("GOGC") == "" {
		adjust(struct{}{})
	}
}

func adjust(struct{}) {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/total:bytes"}}
	metrics.Read(samples)
	live, scanned := samples[0].Value.Uint64(), samples[1].Value.Uint64()
	if tightened.Load() > 0 {
		scanned /= tightShare
	}
	debug.SetGCPercent(percent(live, scanned))
	runtime.AddCleanup(new(*int), adjust, struct{}{})
}

// percent allows as much garbage as there is memory to scan, and a little for the rest.
func percent(live, scanned uint64) int {
	// Go scales its own minimum heap, 4 MB, by the percentage.
	return int(100 * max(minGarbage, scanned, live/16) / max(live, 4<<20))
}
