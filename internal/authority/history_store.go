package authority

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file keeps the history in the state file, so that it outlives a restart.
//
// A stored step is stepVersion, the fingerprint of the version that it leads to, and its records
// in the order of an IXFR. A step of only one SOA is a note that serials up to it are reused.
// At a start the steps count only as far as they lead, without a gap, to what is then served.
// So a step may be written before its data is, and one that is missing costs only an AXFR.

// stepVersion must rise when a release writes the same sources out as other records, since the
// stored steps then no longer lead to the served zone. Steps of another version are dropped.
const stepVersion = 1

const stepHeader = 1 + 8

// A storedStep is a step as the state file has it.
type storedStep struct {
	number      uint64
	fingerprint uint64
	delta       zone.Delta
	reused      bool // Then only delta.From is set.
}

func encodeStep(number, fingerprint uint64, delta zone.Delta) state.Step {
	step := encodeReuse(number, fingerprint, delta.From)
	step.Data = zone.AppendRecords(step.Data, delta.Removed...)
	step.Data = zone.AppendRecords(step.Data, delta.To)
	step.Data = zone.AppendRecords(step.Data, delta.Added...)
	return step
}

func encodeReuse(number, fingerprint uint64, soa zone.Record) state.Step {
	header := binary.BigEndian.AppendUint64([]byte{stepVersion}, fingerprint)
	return state.Step{Number: number, Data: soa.AppendWire(header)}
}

var errStep = errors.New("a step is malformed, or from another release")

func decodeStep(stored state.Step) (storedStep, error) {
	if len(stored.Data) < stepHeader || stored.Data[0] != stepVersion {
		return storedStep{}, errStep
	}
	step := storedStep{number: stored.Number, fingerprint: binary.BigEndian.Uint64(stored.Data[1:])}
	soas := 0
	err := zone.EachRecord(stored.Data[stepHeader:], func(record zone.Record) error {
		if record.Type == dns.TypeSOA {
			soas++
			if _, err := record.Canonical(); err != nil || record.Data == "" {
				return errStep
			}
		}
		switch {
		case record.Type == dns.TypeSOA && soas == 1:
			step.delta.From = record
		case record.Type == dns.TypeSOA && soas == 2:
			step.delta.To = record
		case soas == 1:
			step.delta.Removed = append(step.delta.Removed, record)
		case soas == 2:
			step.delta.Added = append(step.delta.Added, record)
		default:
			return errStep
		}
		return nil
	})
	if err != nil || soas == 0 {
		return storedStep{}, errStep
	}
	step.reused = soas == 1
	return step, nil
}

// A storedHistory is what a plan has read from a state file that it has opened.
type storedHistory struct {
	steps []storedStep
	end   uint64 // It is above the number of every step in the file.
	// served are the last versions that the file knows of: that of its serial, and that of its last step.
	served []state.Served
}

// readHistory never stops a start: without a history, secondaries merely take the whole zone.
func (s *setup) readHistory() *storedHistory {
	stored, err := s.stateFile.History()
	h := new(storedHistory)
	if len(stored) > 0 {
		h.end = stored[len(stored)-1].Number + 1
	}
	h.steps = make([]storedStep, len(stored))
	for i := 0; i < len(stored) && err == nil; i++ {
		h.steps[i], err = decodeStep(stored[i])
	}
	if err != nil {
		s.zone.log.Warning(fmt.Sprintf("%s: dropping the stored history for IXFR: %v", s.config.Origin, err))
		h.steps = nil
	}
	if served, ok := s.stateFile.Served(); ok {
		h.served = append(h.served, served)
	}
	if count := len(h.steps); count > 0 && !h.steps[count-1].reused {
		last := h.steps[count-1]
		h.served = append(h.served, state.Served{Serial: last.delta.To.Serial(), Fingerprint: last.fingerprint})
	}
	return h
}

// leadingTo returns the latest unbroken run of steps that ends at a version.
func (h *storedHistory) leadingTo(serial uint32, fingerprint uint64) []storedStep {
	end := len(h.steps)
	for ; end > 0; end-- {
		last := h.steps[end-1]
		if last.reused {
			return nil
		}
		if last.delta.To.Serial() == serial && last.fingerprint == fingerprint {
			break
		}
	}
	first := end
	for ; first > 0; first-- {
		before := h.steps[first-1]
		if before.reused || before.delta.To.Serial() != serial {
			break
		}
		serial = before.delta.From.Serial()
	}
	return h.steps[first:end]
}

// noted returns the serials that the last thing stored says are reused.
func (h *storedHistory) noted() (serials reusedSerials) {
	if count := len(h.steps); count > 0 && h.steps[count-1].reused {
		serials.extendTo(h.steps[count-1].delta.From.Serial())
	}
	return serials
}

// reusedBy returns the serials that were served before the start with other records than v's sources give.
func (p *Plan) reusedBy(v *version, stored *storedHistory) reusedSerials {
	serials := stored.noted()
	for _, before := range stored.served {
		// A secondary stores its steps ahead of its copy, so there a higher serial is no fall.
		fell := !p.config.isSecondary() && zone.SerialAfter(before.Serial, v.snapshot.Serial())
		if fell || before.Fingerprint != v.fingerprint {
			serials.extendTo(before.Serial)
		}
	}
	return serials
}

// resumeHistory takes up the stored steps that lead to v, the first version under a newly opened
// state file, and drops the others from the file. atStart says that no version came before.
// It runs under the zone's lock.
func (p *Plan) resumeHistory(stored *storedHistory, v *version, c *change, atStart bool) {
	var kept []storedStep
	h := &p.zone.history
	if atStart && v.snapshot != nil {
		serial := v.snapshot.Serial()
		h.reused = p.reusedBy(v, stored)
		v.reused = v.reused || h.reused.contain(serial)
		// The commits since a database's saved copy are written out as the sources now say.
		c.deltas = slices.DeleteFunc(c.deltas, func(delta zone.Delta) bool {
			return v.reused || h.reused.contain(delta.From.Serial())
		})
		if len(c.deltas) > 0 {
			serial = c.deltas[0].From.Serial()
		}
		if !v.reused && p.config.ServesTransfers {
			kept = stored.leadingTo(serial, v.fingerprint)
		}
	}
	var end uint64
	for _, step := range kept {
		h.skipTo(step.number)
		h.add(step.delta)
		end = step.number + 1
	}
	h.skipTo(stored.end)
	switch {
	case atStart && v.reused && v.snapshot != nil:
		p.storeReuse(v)
	case end < stored.end:
		p.noteHistoryFailure(p.stateFile.CutHistory(end))
	}
}

// historyEdit returns what stores deltas as the history's next steps. No other step may
// begin until they have been added.
func (s *setup) historyEdit(deltas []zone.Delta, fingerprint uint64) state.HistoryEdit {
	if !s.config.ServesTransfers {
		return state.HistoryEdit{}
	}
	oldest, next := s.zone.history.bounds()
	edit := state.HistoryEdit{Oldest: oldest}
	for i, delta := range deltas {
		edit.Add = append(edit.Add, encodeStep(next+uint64(i), fingerprint, delta))
	}
	return edit
}

// storeSteps writes finished steps, and drops from the file what the history has dropped.
func (s *setup) storeSteps(steps []*step, fingerprint uint64) {
	if s.stateFile == nil {
		return
	}
	var edit state.HistoryEdit
	edit.Oldest, _ = s.zone.history.bounds()
	for _, step := range steps {
		if step.known && step.number >= edit.Oldest {
			edit.Add = append(edit.Add, encodeStep(step.number, fingerprint, step.delta))
		}
	}
	s.noteHistoryFailure(s.stateFile.EditHistory(edit))
}

// storeDatabaseSerial is for a version that may get no step. A database's other versions are known
// from their steps alone, and a start must be able to tell how far the serial had come.
func (s *setup) storeDatabaseSerial(v *version) {
	if s.stateFile != nil && s.config.FollowsDatabase() {
		s.noteHistoryFailure(s.stateFile.Commit(state.Transaction{Served: v.stored()}))
	}
}

// storeReuse replaces the stored history by a note that v's serial may stand for other data too.
func (s *setup) storeReuse(v *version) {
	if s.stateFile == nil {
		return
	}
	_, number := s.zone.history.bounds()
	s.zone.history.skipTo(number + 1)
	peak := v.snapshot
	if reused := s.zone.history.reused; reused.contain(peak.Serial()) {
		peak = peak.WithSerial(reused.peak)
	}
	note := encodeReuse(number, v.fingerprint, peak.SOA())
	s.noteHistoryFailure(s.stateFile.EditHistory(state.HistoryEdit{Add: []state.Step{note}, Oldest: number}))
}

func (s *setup) noteHistoryFailure(err error) {
	// A comparison of two large versions may end after its plan has.
	if err != nil && !errors.Is(err, state.ErrClosed) && s.zone.history.failures.Admit(1, time.Minute) {
		s.zone.log.Error(fmt.Sprintf("%s: cannot store the history, so after a restart secondaries may take "+
			"the whole zone: %v", s.config.Origin, err))
	}
}
