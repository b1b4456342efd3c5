package authority

import "github.com/dialtree/dialtree/internal/zone"

// A serial that falls, as after a database is restored, then rises through serials that secondaries
// may have with other records. An increment from any of them would leave such a secondary wrong.

// maxFall tells a fall from a change of numbering, after which the old serials are out of reach.
const maxFall = 1 << 20

// reusedSerials are those up to a peak that was served with other records. The zero value has none.
type reusedSerials struct {
	peak    uint32
	hasPeak bool
}

// extendTo notes that serials up to this one have been served.
func (r *reusedSerials) extendTo(serial uint32) {
	if !r.hasPeak || zone.SerialAfter(serial, r.peak) {
		r.peak, r.hasPeak = serial, true
	}
}

func (r *reusedSerials) contain(serial uint32) bool { return r.hasPeak && r.peak-serial <= maxFall }

// advance takes the step from one serial to the next, and reports whether the next is new.
func (r *reusedSerials) advance(from, to uint32) bool {
	if !zone.SerialAfter(to, from) {
		r.extendTo(from)
		return false
	}
	if r.contain(to) {
		return false
	}
	*r = reusedSerials{}
	return true
}
