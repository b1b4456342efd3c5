package authority

import (
	"fmt"

	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/zone"
)

// serialFor returns the serial of next, which has the master file's so far. v is the version before.
func (r *primaryRole) serialFor(v *version, next *zone.Snapshot, fingerprint uint64) uint32 {
	serial := next.Serial()
	earlier := r.lastServed(v)
	v.raised = r.countFeedChange(earlier, fingerprint)
	if r.config.FollowsDatabase() || next.Master().Signed() {
		// Other servers, or a signature, settle the serial.
		serial = zone.RaiseSerial(serial, r.databaseVersion()+v.raised)
		if len(earlier) > 0 && fingerprint != earlier[0].Fingerprint && !zone.SerialAfter(serial, earlier[0].Serial) {
			v.reused = true
			r.zone.log.Warning(fmt.Sprintf("%s: the zone has changed but its serial has not risen past %d, "+
				"so secondaries will not follow; raise it in %s", next.Origin(), earlier[0].Serial, r.config.File))
		}
		return serial
	}
	for _, before := range earlier {
		least := before.Serial
		if before.Fingerprint != fingerprint {
			least = zone.RaiseSerial(least, 1)
		}
		if !zone.SerialAfter(serial, least) {
			serial = least
		}
	}
	return serial
}

// countFeedChange returns what the server adds to the serial of a zone on PostgreSQL. Nobody can raise
// the master file's serial at the second at which a row falls due, so in a zone with a feed each change of
// the files counts. The count stays when the feed goes, or the serial would fall.
func (r *primaryRole) countFeedChange(earlier []state.Served, fingerprint uint64) (raised uint32) {
	if !r.config.FollowsDatabase() {
		return 0
	}
	for _, before := range earlier {
		if r.hasFeed() && before.Fingerprint != fingerprint {
			before.Raised++
		}
		raised = max(raised, before.Raised)
	}
	return raised
}

// stored is what the state file keeps of a version.
func (v *version) stored() state.Served {
	return state.Served{Serial: v.snapshot.Serial(), Fingerprint: v.fingerprint, Raised: v.raised}
}

// lastServed returns the version before, as memory and the state file have it.
func (r *primaryRole) lastServed(v *version) (earlier []state.Served) {
	if v.snapshot != nil {
		earlier = append(earlier, v.stored())
	}
	if r.stateFile != nil {
		if stored, ok := r.stateFile.Served(); ok {
			earlier = append(earlier, stored)
		}
	}
	return earlier
}

// databaseVersion is what the tables in PostgreSQL add to the master file's serial.
func (r *primaryRole) databaseVersion() (sum uint32) {
	for _, source := range r.tables {
		sum += source.current().commits
	}
	return sum
}
