package serial

import (
	"github.com/dialtree/dialtree/internal/dnswire"
)

// Version is what the rule needs to know of a version that has been served.
type Version struct {
	Serial uint32
	// Fingerprint identifies the records of the files, and where the settings put them. It leaves out
	// updates, commits and transfers, whose serials are stored together with their records.
	Fingerprint uint64
	// Raised is the part of Serial that this server has counted for itself, under FromDatabase.
	Raised uint32
	// Reused are serials that some secondary may hold with other records.
	Reused Reused
}

// Rule says who settles a zone's serial.
type Rule uint8

const (
	// Counted is for a zone whose serial is this server's alone. Each change raises it.
	Counted Rule = iota
	// FromSOA is for a zone whose serial a signature covers, or a primary has given.
	FromSOA
	// FromDatabase is for a zone on PostgreSQL, whose servers must all arrive at the same
	// serial. It is the master file's, plus the count of commits.
	FromDatabase
)

// Proposal describes the version that is to be numbered.
type Proposal struct {
	Rule        Rule
	SOA         uint32 // the serial in the master file, or the primary's
	Commits     uint32 // for FromDatabase
	Fingerprint uint64
	// Edits counts the changes that the version sums up, such as a batch's updates. The fingerprint may show none of them.
	Edits uint32
	// CountFiles lets a new fingerprint raise the serial under FromDatabase. It is for changes at
	// whose moment nobody can raise the master file's serial, such as a row that falls due.
	CountFiles bool
	// InDoubt says that the serial before may name other records on another server.
	InDoubt bool
}

// Transfer is how a secondary gets from the version before to the next.
type Transfer uint8

const (
	// NothingNew means that both the serial and the records are the same.
	NothingNew Transfer = iota
	// Increment means that IXFR is safe.
	Increment
	// WholeZone means that the serial has risen, but that an increment might not fit a secondary's records.
	WholeZone
	// Unnoticed means that the serial has not risen, so that secondaries do not follow.
	Unnoticed
)

// Next numbers a version. The first of earlier is the version before, from which an increment would start.
// Any others are known only from a state file. Without any, this is the zone's first version.
//
// Its invariants:
//
//  1. Under Counted, the serial never falls, and rises past each earlier version whose records may differ.
//  2. Under the other rules, the serial depends only on the proposal and on Raised, which never falls.
//  3. A version whose serial may have named other records has that serial in Reused.
//  4. The result is Increment only if the serial has risen, and both serials name one content each.
func Next(p Proposal, earlier ...Version) (Version, Transfer) {
	next := Version{Serial: p.SOA, Fingerprint: p.Fingerprint}
	switch p.Rule {
	case Counted:
		next.Serial = counted(p, earlier)
	case FromDatabase:
		next.Raised = raised(p, earlier)
		next.Serial = dnswire.RaiseSerial(p.SOA, p.Commits+next.Raised)
	}
	if len(earlier) == 0 {
		return next, WholeZone
	}

	overtaken := true
	for _, before := range earlier {
		next.Reused = next.Reused.with(before.Reused)
		isSame := next.Serial == before.Serial && p.changesSince(before) == 0
		if !isSame && !dnswire.SerialAfter(next.Serial, before.Serial) {
			next.Reused = next.Reused.upTo(before.Serial)
			overtaken = false
		}
	}
	startIsReused := next.Reused.Contain(earlier[0].Serial) || p.InDoubt || earlier[0].conflictsWith(earlier[1:])
	if p.InDoubt && next.Serial == earlier[0].Serial {
		next.Reused = next.Reused.upTo(next.Serial)
	}
	if !next.Reused.Contain(next.Serial) {
		next.Reused = Reused{}
	}
	switch {
	case !overtaken:
		return next, Unnoticed
	case next.Serial == earlier[0].Serial && !p.InDoubt:
		return next, NothingNew
	case startIsReused || next.Reused.Contain(next.Serial):
		return next, WholeZone
	}
	return next, Increment
}

func (p Proposal) changesSince(before Version) uint32 {
	if p.Fingerprint != before.Fingerprint {
		return max(p.Edits, 1)
	}
	return p.Edits
}

func counted(p Proposal, earlier []Version) uint32 {
	serial := p.SOA
	for _, before := range earlier {
		least := dnswire.RaiseSerial(before.Serial, p.changesSince(before))
		if !dnswire.SerialAfter(serial, least) {
			serial = least
		}
	}
	return serial
}

// raised keeps the count even once nothing adds to it any more, or the serial would fall.
func raised(p Proposal, earlier []Version) (count uint32) {
	for _, before := range earlier {
		if p.CountFiles && p.Fingerprint != before.Fingerprint {
			before.Raised += max(p.Edits, 1)
		}
		count = max(count, before.Raised)
	}
	return count
}

// conflictsWith reports whether v's serial may have been passed before, with other records.
func (v Version) conflictsWith(others []Version) bool {
	for _, other := range others {
		if other.Fingerprint != v.Fingerprint && !dnswire.SerialAfter(v.Serial, other.Serial) {
			return true
		}
	}
	return false
}
