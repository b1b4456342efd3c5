package postgres

import (
	"fmt"
	"slices"
	"sync"

	"github.com/dialtree/dialtree/internal/zone"
)

// This file keeps the saved copies at the last State that was accepted. A guard may hold
// later ones for days, and a restart must not serve those.

// A moment is what the copies need of one State.
type moment struct {
	number int // counts the States of one Follower from 1
	tables []tableMoment
}

type tableMoment struct {
	table    *zone.Table
	position position
	// edits lead here from the moment before, unless isWhole.
	edits              []zone.RowEdit
	isChanged, isWhole bool
}

// newMoment returns the present one, without the way there.
func (f *Follower) newMoment() *moment {
	m := &moment{number: f.states}
	for _, t := range f.tables {
		at := t.position
		at.Cursor.Gaps = slices.Clone(at.Cursor.Gaps) // The follower goes on to change them.
		m.tables = append(m.tables, tableMoment{table: t.table, position: at})
	}
	return m
}

// A saver owns the recorders of a Follower's tables. Its methods may be called from any goroutine.
type saver struct {
	mu       sync.Mutex
	tables   []*followedTable
	running  bool    // Only then may it write: until Run, another Follower may have the copies.
	accepted *moment // nil until a State has been accepted
	recorded *moment // what the recorders were last given
}

// Accept says that a State of this Follower is served, so that the saved copies follow it. It may be called
// from any goroutine, also long after the State was published. A State older than the last accepted is ignored.
//
// While Run runs, a few commits are on disk when Accept returns. Whoever calls it before serving the
// State can therefore not be sent back by a kill. A whole table is written in the background.
func (f *Follower) Accept(state State) { f.saver.accept(state.moment) }

func (s *saver) accept(m *moment) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if m != nil && (s.accepted == nil || m.number > s.accepted.number) {
		s.accepted = m
		s.record()
	}
}

func (s *saver) hasAccepted(number int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.accepted != nil && s.accepted.number == number
}

// refresh follows each poll. It goes on with the work that is left over,
// and notes how far the log has been read if now has the accepted rows.
func (s *saver) refresh(now *moment) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.accepted != nil && s.accepted.number == now.number {
		s.accepted = now
	}
	s.record()
}

func (s *saver) record() {
	if !s.running || s.accepted == nil {
		return
	}
	for i, t := range s.tables {
		now := s.accepted.tables[i]
		var before tally
		if s.recorded != nil {
			last := s.recorded.tables[i]
			before = last.position.Tally
			switch s.accepted.number - s.recorded.number {
			case 0:
				now.isChanged = false
			case 1:
			default: // The edits of the States in between are gone.
				now.isChanged = now.table != last.table || now.position.Served != last.position.Served
				now.isWhole = true
			}
		}
		t.warnIfUnsaved(t.recorder.record(now, before))
	}
	s.recorded = s.accepted
}

func (s *saver) start() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running = true
	s.record()
}

// stop waits until all that has been accepted is on disk.
func (s *saver) stop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, t := range s.tables {
		t.warnIfUnsaved(t.recorder.finish(nil))
	}
	// A State that came during a rewrite may need one of its own.
	s.record()
	for _, t := range s.tables {
		t.warnIfUnsaved(t.recorder.finish(nil))
	}
	s.running = false
}

func (t *followedTable) warnIfUnsaved(err error) {
	if err != nil {
		t.report(t.config.Log.Error, fmt.Sprintf("cannot save a copy (%v); check the state folder's space and rights", err))
	}
}
