package zone

import "github.com/dialtree/dialtree/internal/dnswire"

// Record is one record of class IN, in wire form.
type Record = dnswire.Record

// Delta is what turns one written-out zone into the next (RFC 1995 §4).
// It shares no memory with them, so keeping it does not keep them.
type Delta struct {
	From, To       Record // the SOAs
	Removed, Added []Record
}
