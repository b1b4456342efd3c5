package authority

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/zone"
)

// A source is where the content of one or more slots comes from. It only reads and proposes.
// It passes from plan to plan, so it must not hold on to one.
type source interface {
	// load returns the source's present version for a start or a reload, or nil if there is nothing new.
	// At a start it also restores what its slots had accepted. A proposal that comes with an error is
	// of use, but lacks something.
	load(ctx context.Context, p *Plan) (*proposal, error)
	// edited returns nil unless the source's files have changed. The result is called once they have rested.
	edited(p *Plan) func(context.Context) (*proposal, error)
	// follow proposes the versions that no edit of a file brings. It runs while p is in force, and may return early.
	follow(ctx context.Context, p *Plan)
	// describe adds what only the source knows of one of its slots.
	describe(s *slot, to *SourceReport)
	close()
}

// An input is a source, and what the gate knows of it.
type input struct {
	source
	slots []*slot
	// identity is equal for two inputs that would read the same in the same way.
	identity string

	turn    sync.Mutex
	waiting atomic.Pointer[waiting] // replaced under turn
	fault   atomic.Pointer[error]   // why the source's last reading failed
}

// waiting is a source's latest version while that is not served.
type waiting struct {
	proposal *proposal
	// refusal is nil while the gate has not seen the proposal. It is a *holdError for a held one.
	refusal error
	// staleBy is why the source is stale. Until the gate has seen the proposal, that is what it was before.
	staleBy error
}

func (in *input) setFault(err error) {
	if err == nil {
		in.fault.Store(nil)
	} else {
		in.fault.Store(&err)
	}
}

// A slot is the place in a zone of the master file, the updates, or one table.
type slot struct {
	id       uint64 // stays across reloads, restarts and changes of the settings
	settings uint64 // a hash of those that shape its records

	// These three change only under both the input's turn and the zone's lock.
	accepted atomic.Pointer[content]
	hold     atomic.Pointer[state.Hold] // nil for none
	// predecessor had this place under other settings, and has what was served until the slot accepts something.
	predecessor *slot

	// remembered is what the state file says of the slot at a start.
	remembered state.Source
}

func newSlot(settings uint64) *slot { return &slot{id: rand.Uint64(), settings: settings} }

// served returns the content that a new version would replace, or nil if that is not known.
func (s *slot) served() *content {
	if c := s.accepted.Load(); c != nil || s.predecessor == nil {
		return c
	}
	return s.predecessor.served()
}

// restore gives the slot what was accepted before a start, under some settings. With other
// settings than the slot's that is never served, but the next version is compared with it.
func (s *slot) restore(c *content, settings uint64) {
	if settings == s.settings {
		s.accepted.Store(c)
		s.predecessor = nil
	} else {
		s.predecessor.accepted.Store(c)
	}
}

// A content is one version of what a slot holds. It never changes.
type content struct {
	// Exactly one of these two is set.
	layer *zone.Layer
	table *zone.Table

	// digest is the content's part of the zone's fingerprint. It stays while the records do.
	digest uint64
	// revision identifies the data that a table was made of, whatever the settings have made of it.
	revision uint64
	commits  uint32    // what a database adds to the serial
	time     time.Time // of the newest file or the last commit

	files *fromFiles // nil unless the content was read from files, and so needs a copy
	// These name the copies on disk of this content, and of the one that files brought before it.
	copy, previousCopy string
}
