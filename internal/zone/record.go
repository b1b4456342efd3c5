package zone

import "github.com/dialtree/dialtree/internal/dnswire"

// Record is one record of class IN, in wire form.
type Record = dnswire.Record

// Delta is what turns one written-out zone into the next (RFC 1995 §4).
type Delta = dnswire.Delta
