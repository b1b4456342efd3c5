package authority

import (
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file writes and reads the accepted copies of master files and tables in files.
// Package accepted has the format around their header and body.

const copyExtension = ".copy"

// A copyHeader says what a content was read from.
type copyHeader struct {
	isTable  bool
	watched  load.Files // all that was looked at, globs and missing files too
	taken    load.Files // those whose records are in the content
	warnings []string
	leftOut  string // the faults of files of changes that are not in it
	program  uint64 // the build that read them; another one may read them otherwise
}

func (h *copyHeader) write(w *store.ImageWriter) {
	w.Bool(h.isTable)
	h.watched.WriteImage(w)
	h.taken.WriteImage(w)
	w.Int(len(h.warnings))
	for _, line := range h.warnings {
		w.Text(line)
	}
	w.Text(h.leftOut)
	w.Uint(h.program)
}

func (h *copyHeader) read(r *store.ImageReader) {
	h.isTable = r.Bool()
	h.watched = load.ReadFiles(r)
	h.taken = load.ReadFiles(r)
	for left := r.Count(); left > 0 && r.Err() == nil; left-- {
		h.warnings = append(h.warnings, r.Text())
	}
	h.leftOut = r.Text()
	h.program = r.Uint()
}

// thisProgram tells one build from another without reading all of it.
var thisProgram = sync.OnceValue(func() uint64 {
	// On Linux this is the running program even after an upgrade has replaced its file.
	path := "/proc/self/exe"
	if runtime.GOOS != "linux" {
		path, _ = os.Executable() // If it fails, so does Stat.
	}
	build, _ := debug.ReadBuildInfo()
	identity := fmt.Sprint(build)
	if info, err := os.Stat(path); err == nil {
		identity += fmt.Sprint(info.Size(), info.ModTime().UnixNano())
	}
	return xxhash.Sum64String(identity)
})

func (c *content) writeBody(w *store.ImageWriter) {
	if c.files.isTable {
		c.files.rows.WriteImage(w)
	} else {
		c.layer.WriteImage(w)
	}
}

// readCopy returns the content of a copy whose header has been read. Its digest is not set.
func (f *stateFile) readCopy(name string, header copyHeader) (*content, error) {
	c := &content{copy: name, files: &fromFiles{copyHeader: header}}
	err := f.Accepted().ReadBody(name, func(r *store.ImageReader) {
		if header.isTable {
			c.files.rows = table.ReadVersion(r)
		} else {
			c.layer = zone.ReadLayer(r)
		}
	})
	if err != nil {
		return nil, err
	}
	if header.isTable {
		c.table, c.time = c.files.rows.Table(), c.files.rows.Time()
	}
	return c, nil
}

// writeCopies puts the proposal's contents on disk, under names that count only once the state file has them.
func (plan *Plan) writeCopies(p *proposal) error {
	for _, part := range p.parts {
		if plan.stateFile == nil || part.next.files == nil || part.next.copy != "" || p.ofServed {
			continue
		}
		next := *part.next
		next.copy = fmt.Sprintf("%016x-%x%s", part.slot.id, time.Now().UnixNano(), copyExtension)
		next.previousCopy = part.copyToRevertTo()
		folder := plan.stateFile.Accepted()
		err := folder.Write(next.copy, next.files.write, next.writeBody)
		if err == nil {
			part.next, part.staged = &next, true
			continue
		}
		err = fmt.Errorf("cannot keep a copy of the version from %s in %s: %w; make room there",
			logs.Printable(p.by), logs.Printable(string(folder)), err)
		// If there is no older copy that a restart could fall back to, serving does no harm.
		if served := part.slot.accepted.Load(); served != nil && served.copy != "" {
			return err
		}
		if plan.zone.storeFailures.Admit(1, logPeriod) {
			plan.zone.log.Error(fmt.Sprintf("%s: %v; it is served, but a restart needs its files", plan.config.Origin, err))
		}
	}
	return nil
}

// copyToRevertTo returns the copy that `dialtree revert` serves once the part has been accepted.
func (p *part) copyToRevertTo() string {
	served := p.slot.accepted.Load()
	switch {
	case served == nil || served.table == nil:
		return "" // Records from other settings must not come back.
	case !p.differs() && (served.filesDigest() == p.next.filesDigest() || !served.hasPending() && !p.next.hasPending()):
		return served.previousCopy // The files have only been fetched again.
	}
	return served.copy
}

// discardCopies removes the copies and the journal's drafts of a proposal that is not accepted.
func (plan *Plan) discardCopies(p *proposal) {
	for _, part := range p.parts {
		part.drafted.discard()
		if part.staged {
			plan.stateFile.Accepted().Remove(part.next.copy)
			part.next, part.staged = part.next.withoutCopies(), false
		}
	}
}

func (c *content) withoutCopies() *content {
	bare := *c
	bare.copy, bare.previousCopy = "", ""
	return &bare
}
