package authority

import (
	"context"
	"runtime/debug"
	"time"

	"github.com/dialtree/dialtree/internal/load"
)

// signerInterval is how often a master file is looked for that a signer has yet to write.
const signerInterval = 100 * time.Millisecond

// followFiles looks at the files of all sources at the reload interval, until ctx ends.
func (plan *Plan) followFiles(ctx context.Context) {
	awaited := plan.config.awaitsFile()
	for {
		interval := plan.config.Reload
		if awaited = awaited && plan.inputOf(plan.master).fault.Load() != nil; awaited {
			interval = signerInterval
		}
		var timer <-chan time.Time
		if interval > 0 {
			timer = time.After(interval)
		}
		select {
		case <-ctx.Done():
			return
		case <-timer:
		case <-plan.filesDue:
		}
		plan.lookAtFiles(ctx)
	}
}

// lookAtFiles reads the files that have been edited, and proposes their versions together.
func (plan *Plan) lookAtFiles(ctx context.Context) {
	z := plan.zone
	z.reading.Lock()
	defer z.reading.Unlock()
	if z.preparing.Load() > 0 {
		return // A reload has read them, and relies on their staying as they are.
	}
	readers := make(map[*input]func(context.Context) (*proposal, error))
	for _, in := range plan.inputs {
		if read := in.edited(plan); read != nil {
			readers[in] = read
		}
	}
	if len(readers) > 0 && !load.Rest(ctx) {
		return
	}
	var proposals []*proposal
	for _, in := range plan.inputs {
		if read := readers[in]; read != nil {
			plan.readEdit(ctx, in, read)
		}
		if p := plan.unsettled(in); p != nil {
			proposals = append(proposals, p)
		}
	}
	isUnstored := plan.stateFile != nil && plan.stateFile.lags.Load()
	if (len(proposals) > 0 || isUnstored) && ctx.Err() == nil {
		z.propose(proposals...) // Without any, the gate stores the served version.
	}
	if len(readers) > 0 {
		go debug.FreeOSMemory() // The old version is given back at once, and not over minutes.
	}
}

func (plan *Plan) readEdit(ctx context.Context, in *input, read func(context.Context) (*proposal, error)) {
	p, err := read(ctx)
	if p == nil && (err == nil || ctx.Err() != nil) {
		return // A writer is at work, or the plan ends.
	}
	if p != nil {
		plan.offer(p, err)
	} else {
		in.setFault(err)
	}
	if err != nil {
		plan.zone.fail(plan.config.Origin, err)
	}
}

// unsettled returns a version of the input's files that the gate has to see, or nil. One that the
// disk had no room for is tried again and again, and so is a served one that has no copy.
func (plan *Plan) unsettled(in *input) *proposal {
	in.turn.Lock()
	defer in.turn.Unlock()
	if w := in.waiting.Load(); w != nil {
		if w.proposal.mustStore && !isHold(w.refusal) {
			return w.proposal
		}
		return nil
	}
	s := in.slots[0]
	if served := s.accepted.Load(); plan.stateFile != nil && served != nil && served.files != nil && served.copy == "" {
		return &proposal{input: in, parts: []*part{{slot: s}}, by: plan.tableName(s)}
	}
	return nil
}
