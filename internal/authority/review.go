package authority

import (
	"errors"
	"slices"
	"time"

	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/load"
)

// review does all that may take long before proposals are accepted, and so runs outside the zone's lock.
// It sets the refusal of each. It needs the inputs' turns. A second review repeats only what is out of date.
func (plan *Plan) review(proposals []*proposal) {
	now := time.Now()
	for _, p := range proposals {
		if p.refusal = p.compare(now); p.refusal == nil {
			p.refusal = plan.guard(p, now)
		}
	}
	plan.refuseMisfits(notRefused(proposals))
	for _, p := range notRefused(proposals) {
		if p.refusal = plan.writeCopies(p); p.refusal == nil {
			plan.draftEntries(p)
		}
	}
}

func (p *proposal) compare(now time.Time) error {
	if p.refresh != nil {
		if err := p.refresh(); err != nil {
			return err
		}
	}
	for _, part := range p.parts {
		part.compare(now)
	}
	return nil
}

// compare is the one comparison. It feeds the guard, the log, the journal and IXFR.
func (p *part) compare(now time.Time) {
	before := p.slot.served()
	if p.next == nil {
		p.next = before
	}
	next := p.next.at(now)
	if before == p.before && next == p.next {
		return
	}
	p.before, p.next, p.tableChanges, p.layerChanges = before, next, nil, nil
	switch {
	case before == nil:
		return
	case next.table != nil && p.from == before.table:
		p.tableChanges = compare.TableKeys(before.table, next.table, p.keys)
	case next.table != nil:
		p.tableChanges = compare.Tables(before.table, next.table)
	case p.names != nil:
		p.layerChanges = compare.LayerNames(before.layer, next.layer, p.names)
	default:
		p.layerChanges = compare.Layers(before.layer, next.layer)
	}
	if !p.differs() && next.digest != before.digest {
		// The same records need no new serial, however they were come by.
		kept := *next
		kept.digest = before.digest
		p.next = &kept
	}
}

// differs reports whether the comparison has found anything.
func (p *part) differs() bool {
	return p.tableChanges != nil && !p.tableChanges.Same() || p.layerChanges != nil && !p.layerChanges.Same()
}

func (p *part) counts() compare.Counts {
	switch {
	case p.tableChanges != nil:
		return p.tableChanges.Counts()
	case p.layerChanges != nil:
		return p.layerChanges.Counts()
	}
	return compare.Counts{}
}

// bringsFiles reports whether p has newly read files, which may not go with the rest of the zone.
func (p *proposal) bringsFiles() bool {
	return !p.ofServed && slices.ContainsFunc(p.parts, func(part *part) bool { return part.next.files != nil })
}

// hasFallback reports whether the zone can be served without p.
func (p *proposal) hasFallback() bool {
	return !slices.ContainsFunc(p.parts, func(part *part) bool { return part.slot.accepted.Load() == nil })
}

// refuseMisfits refuses the versions that are sound by themselves, but that contradict the Corefile or the other
// sources. Those that go together are tried together, since one may need another.
func (plan *Plan) refuseMisfits(proposals []*proposal) {
	if !slices.ContainsFunc(proposals, (*proposal).bringsFiles) {
		return
	}
	together := plan.checkFit(proposals)
	if together == nil {
		return
	}
	taken := slices.DeleteFunc(slices.Clone(proposals), (*proposal).hasFallback)
	if len(taken) > 0 && plan.checkFit(taken) != nil {
		for _, p := range taken {
			p.refusal = together
		}
		return
	}
	for _, p := range proposals {
		if p.bringsFiles() && p.hasFallback() {
			if p.refusal = plan.checkFit(append(slices.Clip(taken), p)); p.refusal == nil {
				taken = append(taken, p)
			}
		}
	}
}

// checkFit returns the faults of the zone that the proposals would make of the accepted contents.
func (plan *Plan) checkFit(proposals []*proposal) error {
	job := new(load.Job)
	s := plan.assemble(job, partsOf(proposals))
	if s == nil {
		return job.Err()
	}
	plan.config.checkTables(job, s)
	return errors.Join(job.Err(), plan.checkUpdates(s))
}
