package serial

import (
	"encoding/binary"
	"errors"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file keeps the history in the state file, so that it outlives a restart.
//
// A stored step is stepVersion, the fingerprint of the version that it leads to, and its records in
// the order of an IXFR. A step of only one SOA is a note that the serials up to it are reused. At a
// start, only an unbroken run of steps that ends at the served version is used. So a step may be
// written before its data is, and a missing step costs only an AXFR.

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
	return state.Step{Number: number, Data: dnswire.AppendDelta(encodeHeader(fingerprint), delta)}
}

func encodeReuse(number, fingerprint uint64, soa zone.Record) state.Step {
	return state.Step{Number: number, Data: soa.AppendWire(encodeHeader(fingerprint))}
}

func encodeHeader(fingerprint uint64) []byte {
	return binary.BigEndian.AppendUint64([]byte{stepVersion}, fingerprint)
}

var errStep = errors.New("a step is malformed, or from another release")

func decodeStep(stored state.Step) (storedStep, error) {
	if len(stored.Data) < stepHeader || stored.Data[0] != stepVersion {
		return storedStep{}, errStep
	}
	step := storedStep{number: stored.Number, fingerprint: binary.BigEndian.Uint64(stored.Data[1:])}
	deltas, final, err := dnswire.ParseDeltas(stored.Data[stepHeader:])
	switch {
	case err == nil && len(deltas) == 1 && final == nil:
		step.delta = deltas[0]
	case err == nil && len(deltas) == 0 && final != nil:
		step.delta.From, step.reused = *final, true
	default:
		return storedStep{}, errStep
	}
	return step, nil
}

// Stored is what a state file knows of a zone's serials and history.
type Stored struct {
	// Versions are the last ones served, for Next: that of the stored serial, and that of the last step.
	// The two differ in the file of a release that stored a database's serials only in their steps.
	Versions []Version

	file  *state.Store
	steps []storedStep
	end   uint64 // above the number of every step in the file
}

// Read returns the serials and the history in a state file. After an error the result
// is still of use, but has no steps: secondaries then merely take the whole zone.
func Read(file *state.Store) (*Stored, error) {
	encoded, err := file.History()
	h := &Stored{file: file, steps: make([]storedStep, len(encoded))}
	if len(encoded) > 0 {
		h.end = encoded[len(encoded)-1].Number + 1
	}
	for i := 0; i < len(encoded) && err == nil; i++ {
		h.steps[i], err = decodeStep(encoded[i])
	}
	if err != nil {
		h.steps = nil
	}
	if served, ok := file.Served(); ok {
		h.Versions = []Version{{Serial: served.Serial, Fingerprint: served.Fingerprint, Raised: served.Raised}}
	}
	if len(h.steps) > 0 {
		h.noteLast(h.steps[len(h.steps)-1])
	}
	return h, err
}

func (h *Stored) noteLast(last storedStep) {
	served := Version{Fingerprint: last.fingerprint}
	switch {
	case last.reused && len(h.Versions) > 0:
		h.Versions[0].Reused = Reused{}.upTo(last.delta.From.Serial())
		return
	case last.reused:
		served.Serial = last.delta.From.Serial()
		served.Reused = Reused{}.upTo(served.Serial)
	default:
		served.Serial = last.delta.To.Serial()
	}
	if len(h.Versions) == 0 || dnswire.SerialAfter(served.Serial, h.Versions[0].Serial) {
		h.Versions = append(h.Versions, served)
	}
}

// leadingTo returns the latest unbroken run of steps that ends at a version.
func (h *Stored) leadingTo(serial uint32, fingerprint uint64) []storedStep {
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

// Resume goes on from a newly opened state file. It loads the stored steps that lead to start,
// which may be nil, and drops the later steps from the file.
func (h *History) Resume(stored *Stored, start *Version) error {
	var dropFrom uint64
	if start != nil && !start.Reused.Contain(start.Serial) {
		for _, step := range stored.leadingTo(start.Serial, start.Fingerprint) {
			h.skipTo(step.number)
			h.Add(step.delta, step.fingerprint)
			dropFrom = step.number + 1
		}
	}
	h.skipTo(stored.end)
	isNote := len(stored.steps) > 0 && stored.steps[len(stored.steps)-1].reused
	if dropFrom == stored.end || isNote {
		return nil
	}
	return stored.file.CutHistory(dropFrom)
}

// EditToAdd returns what stores deltas as the next steps. No other step may begin until they have been added.
func (h *History) EditToAdd(deltas []zone.Delta, fingerprint uint64) state.HistoryEdit {
	oldest, next := h.bounds()
	edit := state.HistoryEdit{Oldest: oldest}
	for i, delta := range deltas {
		edit.Add = append(edit.Add, encodeStep(next+uint64(i), fingerprint, delta))
	}
	return edit
}

// EditToClear returns what drops all stored steps. In their place it notes which serials
// are reused at v, whose snapshot is s. Clear must be called before another step begins.
func (h *History) EditToClear(v Version, s *zone.Snapshot) state.HistoryEdit {
	_, next := h.bounds()
	edit := state.HistoryEdit{Oldest: next}
	if v.Reused.Contain(v.Serial) {
		edit.Add = []state.Step{encodeReuse(next, v.Fingerprint, s.WithSerial(v.Reused.peak).SOA())}
	}
	return edit
}

// EditToStore returns what stores finished steps, and drops from the file what the history has dropped.
func (h *History) EditToStore(steps []*Step) state.HistoryEdit {
	var edit state.HistoryEdit
	edit.Oldest, _ = h.bounds()
	for _, step := range steps {
		if step.known && step.number >= edit.Oldest {
			edit.Add = append(edit.Add, encodeStep(step.number, step.fingerprint, step.delta))
		}
	}
	return edit
}
