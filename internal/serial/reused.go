package serial

import (
	"github.com/dialtree/dialtree/internal/dnswire"
)

// maxFall tells a fall from a change of numbering, after which the old serials are out of reach.
const maxFall = 1 << 20

// Reused is the serials up to a peak. The zero value has none.
//
// A serial may fall, as after a database is restored. It then rises through serials that
// secondaries may already hold with other records. An IXFR from any of these would leave such a
// secondary wrong.
type Reused struct {
	peak    uint32
	hasPeak bool
}

// Contain reports whether serial is a reused serial.
func (r Reused) Contain(serial uint32) bool { return r.hasPeak && r.peak-serial <= maxFall }

// upTo returns r with the serials up to this one.
func (r Reused) upTo(serial uint32) Reused {
	if !r.hasPeak || dnswire.SerialAfter(serial, r.peak) {
		return Reused{peak: serial, hasPeak: true}
	}
	return r
}

func (r Reused) with(other Reused) Reused {
	if other.hasPeak {
		return r.upTo(other.peak)
	}
	return r
}
