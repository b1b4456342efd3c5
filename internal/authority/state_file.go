package authority

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/serial"
	"github.com/dialtree/dialtree/internal/state"
)

// A stateFile is a zone's state file, with what its last transaction has stored. It passes from plan to plan.
type stateFile struct {
	*state.Store
	lags atomic.Bool // a version is served that could not be stored

	// These are guarded by the zone's lock.
	served  state.Served
	sources []state.Source

	journaling journaling
}

func copiesOf(sources []state.Source) (names []string) {
	for _, s := range sources {
		names = append(names, s.Copy, s.PreviousCopy)
	}
	return slices.DeleteFunc(names, func(name string) bool { return name == "" })
}

// noteStored follows a transaction, and removes the copies that the state file no longer names.
func (f *stateFile) noteStored(served state.Served, sources []state.Source) {
	named := copiesOf(sources)
	for _, name := range copiesOf(f.sources) {
		if !slices.Contains(named, name) {
			f.Accepted().Remove(name)
		}
	}
	f.served, f.sources = served, sources
	f.lags.Store(false)
}

func (plan *Plan) openStateFile(running *Plan) error {
	switch plan.config.StateDir {
	case "":
		return nil
	case running.config.StateDir:
		plan.stateFile = running.stateFile
		return nil
	}
	store, err := state.Open(plan.config.StatePath())
	if err != nil {
		return err
	}
	plan.stateFile = &stateFile{Store: store, sources: store.Sources()}
	plan.stateFile.served, _ = store.Served()
	end := store.JournalEnd()
	plan.stateFile.journaling = journaling{end: end, layout: end.Layout, sources: plan.stateFile.sources}
	// A kill between a copy and its transaction leaves a copy that nothing names.
	store.Accepted().KeepOnly(copyExtension, copiesOf(plan.stateFile.sources))

	if plan.storedHistory, err = serial.Read(store); err != nil {
		plan.zone.log.Warning(fmt.Sprintf("%s: dropping the stored history for IXFR: %v", plan.config.Origin, err))
	}
	plan.storedVersions = plan.storedHistory.Versions
	plan.upgraded = plan.stateFile.sources == nil
	return nil
}

// resume takes up where a newly opened state file ends. It runs under the zone's lock, before the plan's first version.
//
// At a start it edits v to be the version that was served last, if the copies give that. Whatever has
// changed meanwhile then takes the path of any other change, and secondaries get an increment.
func (plan *Plan) resume(v *version, taken []*proposal) {
	stored := plan.storedHistory
	if stored == nil {
		return
	}
	plan.storedHistory = nil
	var start *serial.Version
	if v.snapshot == nil {
		start = plan.restoreVersion(v, taken)
		if changed := plan.stateFile.served.Changed; changed != 0 {
			v.changed = time.Unix(changed, 0)
		}
	}
	if !plan.config.ServesTransfers {
		start = nil
	}
	plan.noteStoreFailure(plan.zone.history.Resume(stored, start))
}

// restoreVersion returns the version at which the stored history must end, or nil if no such version is at hand.
func (plan *Plan) restoreVersion(v *version, taken []*proposal) *serial.Version {
	stored := plan.storedVersions
	s := plan.assemble(new(load.Job), nil)
	if s != nil && (len(stored) == 0 || stored[0].Fingerprint == plan.fingerprint(nil)) {
		// The copy of a database or a primary may lag behind the stored serial. That is a fall only if it stays behind.
		v.serial, _ = serial.Next(plan.describeForSerial(s, nil), stored...)
		v.serial.Reused = serial.Reused{}
		if len(stored) > 0 {
			v.serial.Reused = stored[0].Reused
		}
		if plan.config.isSecondary() {
			plan.storedVersions = nil // Its primary has not gone back, and will bring the same serials again.
		}
		v.plan, v.snapshot = plan, s.WithSerial(v.serial.Serial)
		return &v.serial
	}
	// Without copies, as after a restore from a backup, the sources may still give the same records.
	if s := plan.assemble(new(load.Job), partsOf(taken)); s != nil {
		if next, transfer := serial.Next(plan.describeForSerial(s, taken), stored...); transfer == serial.NothingNew {
			return &next
		}
	}
	return nil
}

// OpenSockets lets commands reach the zone for as long as its state file is open. serve is
// given each socket that is not for backups. OpenSockets is called between Prepare and Commit.
func (plan *Plan) OpenSockets(serve func(*Zone, state.Socket, net.Listener)) {
	if openedHere := plan.storedHistory != nil; !openedHere {
		return
	}
	err := plan.stateFile.ServeBackups()
	for _, kind := range []state.Socket{state.ReadSocket, state.WriteSocket} {
		var listener net.Listener
		if err == nil {
			listener, err = plan.stateFile.Listen(kind)
		}
		if err == nil {
			go serve(plan.zone, kind, listener)
		}
	}
	if err != nil {
		plan.zone.log.Warning(fmt.Sprintf("%s: commands cannot reach the server, and `dialtree backup` will work only "+
			"while it is stopped (%v); put `state` on a local file system, under a short path", plan.config.Origin, err))
	}
}

// TidyStateFile drops the data of sources that the zone no longer has, and gives back free space.
// It is called after Commit, once nothing can undo the start or the reload that plan is part of.
func (plan *Plan) TidyStateFile() {
	if plan.stateFile == nil {
		return
	}
	var copies []string
	if plan.config.isSecondary() {
		copies = append(copies, transferredCopy)
	}
	for i, t := range plan.config.Tables {
		if t.InDatabase() {
			copies = append(copies, plan.config.copyName(i))
		}
	}
	if err := plan.stateFile.KeepCopies(copies); err != nil {
		plan.zone.log.Warning(fmt.Sprintf("%s: cannot drop unused copies from the state file: %v", plan.config.Origin, err))
	}
	plan.stateFile.Tidy(plan.zone.log.Warning)
}

// closeStateFile closes the plan's state file, unless other has it too.
func (plan *Plan) closeStateFile(other *Plan) {
	if plan.stateFile == nil || plan.stateFile == other.stateFile {
		return
	}
	if err := errors.Join(plan.stateFile.journaling.close(), plan.stateFile.Close()); err != nil {
		plan.zone.log.Error(fmt.Sprintf("%s: closing the state file: %v", plan.config.Origin, err))
	}
}
