package authority

import (
	"context"
	"fmt"
	"sync"

	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/zone"
)

// Plan is a zone under one Config, with all its sources loaded. Making one
// leaves the zone as it is, and committing one cannot fail.
type Plan struct {
	setup
	role     role
	notifier notifiers

	// storedHistory is held until Commit. It is set only if this plan has opened the state file.
	storedHistory *storedHistory

	stop    context.CancelFunc // It is nil until Commit.
	workers sync.WaitGroup
}

// A setup is what a Plan shares with its role.
type setup struct {
	zone      *Zone
	config    Config
	stateFile *state.Store // It is nil without a state folder.
}

// A role is where a zone's data comes from.
type role interface {
	// prepare loads all that can fail. previous is the running plan's role, or nil.
	prepare(ctx context.Context, previous role) error
	// takeOver runs once the previous role has stopped, and returns the edit that makes the first version.
	takeOver() func(*version) change
	// follow publishes each further version until ctx ends.
	follow(ctx context.Context)
	// close frees what the role does not share with other, which may be nil.
	close(other role)
	// report adds to the zone's status.
	report(*Status)
}

// Prepare loads what config names, but for what the zone has loaded already.
// Each of notify tells one secondary of a change. The Plan must be released.
func (z *Zone) Prepare(ctx context.Context, config Config, notify ...func() error) (*Plan, error) {
	p := &Plan{setup: setup{zone: z, config: config}, notifier: newNotifiers(z, notify)}
	if err := p.prepare(ctx, z.runningPlan()); err != nil {
		p.Release()
		return nil, err
	}
	return p, nil
}

// runningPlan returns the zone's plan, or an empty one.
func (z *Zone) runningPlan() *Plan {
	if p := z.current.Load().plan; p != nil {
		return p
	}
	return new(Plan)
}

func (p *Plan) prepare(ctx context.Context, running *Plan) error {
	stored, err := p.openStateFile(running)
	if err != nil {
		return err
	}
	switch {
	case p.config.isSecondary():
		p.role = newSecondary(p.setup, stored)
	case p.config.awaitsFile():
		p.role = &awaitingRole{primary: &primaryRole{setup: p.setup, storedUpdates: stored}}
	default:
		p.role = &primaryRole{setup: p.setup, storedUpdates: stored}
	}
	return p.role.prepare(ctx, running.role)
}

// openStateFile returns the file's updates, unless it is the running plan's file, whose updates the zone has.
func (p *Plan) openStateFile(running *Plan) (stored *zone.Layer, err error) {
	switch p.config.StateDir {
	case "":
		return nil, nil
	case running.config.StateDir:
		p.stateFile = running.stateFile
		return nil, nil
	}
	if p.stateFile, err = state.Open(p.config.statePath()); err != nil {
		return nil, err
	}
	p.storedHistory = p.readHistory()
	return p.stateFile.Updates(p.config.Origin, p.config.Suffix)
}

// ServeBackups lets `dialtree backup` copy the state file for as long as that is open.
// It is called between Prepare and Commit.
func (p *Plan) ServeBackups() {
	if openedHere := p.storedHistory != nil; !openedHere {
		return
	}
	if err := p.stateFile.ServeBackups(); err != nil {
		p.zone.log.Warning(fmt.Sprintf("%s: `dialtree backup` will work only while the zone rests (%v); "+
			"put `state` on a local file system, under a short path", p.config.Origin, err))
	}
}

// Commit makes p the zone's plan, in place of the running one.
func (p *Plan) Commit() {
	running := p.zone.runningPlan()
	running.halt(p)
	firstVersion := p.role.takeOver()
	announce := p.zone.publish(func(v *version) change {
		atStart := v.snapshot == nil
		c := firstVersion(v)
		v.plan = p
		if p.storedHistory != nil {
			p.resumeHistory(p.storedHistory, v, &c, atStart)
			p.storedHistory = nil
		}
		return c
	})
	running.closeStateFile(p)

	var ctx context.Context
	ctx, p.stop = context.WithCancel(context.Background())
	p.notifier.start(ctx)
	go announce()
	p.workers.Go(func() { p.role.follow(ctx) })
}

// Release frees what p holds and no later plan has taken over. If p is the
// zone's plan, the zone stops changing; its last snapshot stays readable.
func (p *Plan) Release() {
	switch running := p.zone.runningPlan(); {
	case running == p:
		none := new(Plan)
		p.halt(none)
		p.zone.publish(func(v *version) change {
			v.plan = nil
			return change{kind: nothingNew}
		})
		p.closeStateFile(none)
	case p.stop == nil: // It was never committed.
		p.halt(running)
		p.closeStateFile(running)
	}
}

// halt ends p's workers, and closes the sources that it does not share with other.
func (p *Plan) halt(other *Plan) {
	if p.stop != nil {
		p.stop()
		p.workers.Wait()
	}
	if p.role != nil {
		p.role.close(other.role)
	}
}

// TidyStateFile drops the copies and images of sources that the zone no longer has, and gives back free space.
// It is called after Commit, once nothing can undo the start or the reload that p is part of.
func (p *Plan) TidyStateFile() {
	if p.stateFile == nil {
		return
	}
	p.config.dropUnusedImages(p.zone.log)
	var copies []string
	if p.config.isSecondary() {
		copies = append(copies, transferredCopy)
	}
	for i, t := range p.config.Tables {
		if t.InDatabase() {
			copies = append(copies, p.config.copyName(i))
		}
	}
	if err := p.stateFile.KeepCopies(copies); err != nil {
		p.zone.log.Warning(fmt.Sprintf("%s: cannot drop unused copies from the state file: %v", p.config.Origin, err))
	}
	p.stateFile.Tidy(p.zone.log.Warning)
}

// copyName names the state file's copy of the table in PostgreSQL at an index of the configuration.
func (c *Config) copyName(index int) string {
	// One table may be used more than once, with other templates.
	name, earlier := c.Tables[index].Name, 0
	for _, other := range c.Tables[:index] {
		if other.Name == name {
			earlier++
		}
	}
	return fmt.Sprintf("postgres/%d/%s", earlier, name)
}

// closeStateFile closes p's state file, unless other has it too.
func (p *Plan) closeStateFile(other *Plan) {
	if p.stateFile == nil || p.stateFile == other.stateFile {
		return
	}
	if err := p.stateFile.Close(); err != nil {
		p.zone.log.Error(fmt.Sprintf("%s: closing the state file: %v", p.config.Origin, err))
	}
}
