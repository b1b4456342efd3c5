package authority

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/state/accepted"
)

// fromFiles is what a content has if it was read from files.
type fromFiles struct {
	copyHeader
	rows     *table.Version // nil for a master file
	dueUntil int64          // the Unix time at which rows last changed by the clock, or were read
}

// at returns c with the rows that have fallen due by now. That is c itself if none has.
func (c *content) at(now time.Time) *content {
	if c.files == nil || c.files.rows == nil {
		return c
	}
	rows := c.files.rows.At(now)
	if rows == c.files.rows {
		return c
	}
	next := *c
	next.files = &fromFiles{copyHeader: c.files.copyHeader, rows: rows, dueUntil: now.Unix()}
	next.table, next.digest = rows.Table(), mix(c.digest, uint64(now.Unix()))
	return &next
}

func (c *content) hasPending() bool {
	if c.files == nil || c.files.rows == nil {
		return false
	}
	pending, _ := c.files.rows.Pending()
	return pending > 0
}

func (c *content) filesDigest() uint64 {
	if c.files == nil {
		return 0
	}
	return c.files.taken.Digest()
}

// hashRecords is the digest of a content that has just been read. It covers the records, and
// not the files, so it also differs when a later release reads the same files otherwise.
func (c *content) hashRecords() uint64 {
	if c.table != nil {
		return accepted.Hash(c.table.WriteImage)
	}
	return accepted.Hash(c.layer.WriteImage)
}

// A leftOutError has the faults of files of changes, without which the rest of a table is served.
type leftOutError string

func (e leftOutError) Error() string { return string(e) }

// A fileSource is the source of a master file, or of a table in files. But for
// follow and describe, its methods are called under the zone's lock for reading.
type fileSource struct {
	input   *input
	zone    *Zone
	origin  string
	path    string
	isTimed bool // rows have times

	// parse reads the files. It may build on before, which may be nil. It returns nil after a fault.
	parse func(job *load.Job, before *content) *content
	files load.Source[*content]
	// servedFiles are those of the served content, if that is not in the slot yet.
	servedFiles load.Files

	unverified atomic.Pointer[copyHeader] // of a copy that is served before its checksums have been compared
	outdated   atomic.Bool                // the comparison has found that the files must be read in full
	lastLoad   atomic.Pointer[time.Time]
}

func newFileInput(z *Zone, origin, path string, settings uint64) (*input, *fileSource) {
	in := newInput("files", settings)
	source := &fileSource{input: in, zone: z, origin: origin, path: path}
	source.files = load.Source[*content]{Read: source.read, Log: z.log}
	in.source = source
	return in, source
}

// newMasterInput takes a copy of the Config, so that the result does not hold on to a plan.
func newMasterInput(z *Zone, c Config) *input {
	in, source := newFileInput(z, c.Origin, c.masterName(), c.masterSettings())
	source.parse = func(job *load.Job, _ *content) *content {
		layer := c.readMaster(job)
		if layer == nil {
			return nil
		}
		return &content{layer: layer, files: &fromFiles{copyHeader: copyHeader{taken: job.Files}}}
	}
	return in
}

func newTableInput(z *Zone, c Config, t Table) *input {
	in, source := newFileInput(z, c.Origin, t.Source, c.tableSettings(t))
	source.isTimed = t.Spec.Effective.Template != ""
	scope := c.scope()
	source.parse = func(job *load.Job, before *content) *content {
		var earlier *table.Version
		if before != nil {
			earlier = before.files.rows
		}
		now := time.Now()
		rows := table.Read(job, t.Source, t.Spec, scope, earlier, now)
		if rows == nil {
			return nil
		}
		files := &fromFiles{copyHeader: copyHeader{isTable: true, taken: rows.Files()}, rows: rows, dueUntil: now.Unix()}
		if paths, why := rows.LeftOut(); why != nil {
			files.leftOut = why.Error()
			source.refuseLeavingOut(job, paths, why)
		}
		if t.Spec.Changes != "" {
			source.refuseLostFolder(job, filepath.Dir(t.Spec.Changes))
		}
		isJoined := func(file load.File) bool {
			return slices.ContainsFunc(t.Spec.Joins, func(join table.Join) bool { return join.File == file.Path })
		}
		revision := slices.DeleteFunc(slices.Clone(files.taken), isJoined).Digest()
		return &content{table: rows.Table(), time: rows.Time(), revision: revision, files: files}
	}
	return in
}

// hasServed reports whether the served version has the rows of a file whose path matches.
func (f *fileSource) hasServed(matches func(path string) bool) bool {
	f.input.turn.Lock()
	defer f.input.turn.Unlock()
	served := f.servedFiles
	if c := f.input.slots[0].served(); c != nil && c.files != nil {
		served = c.files.taken
	}
	return slices.ContainsFunc(served, func(file load.File) bool { return matches(file.Path) })
}

// refuseLeavingOut makes it a fault to leave out a file of changes that has been served, which would undo its ports.
func (f *fileSource) refuseLeavingOut(job *load.Job, leftOut []string, why error) {
	if f.hasServed(func(path string) bool { return slices.Contains(leftOut, path) }) {
		for line := range strings.SplitSeq(why.Error(), "\n") {
			job.Faultf("", 0, "%s", line)
		}
	}
}

// refuseLostFolder does the same for a folder of changes that is gone, as when its file system is not mounted.
func (f *fileSource) refuseLostFolder(job *load.Job, folder string) {
	_, err := os.ReadDir(folder)
	if err != nil && f.hasServed(func(path string) bool { return filepath.Dir(path) == folder }) {
		job.Faultf(folder, 0, "the folder of the changes cannot be read (%v), and without them their ports would be undone; "+
			"bring it back, or make it anew if the dump has them", errors.Unwrap(err))
	}
}

// latest returns what the last reading has given, with the same settings, or nil.
func (f *fileSource) latest() *content {
	f.input.turn.Lock()
	defer f.input.turn.Unlock()
	if w := f.input.waiting.Load(); w != nil {
		return w.proposal.parts[0].next
	}
	return f.input.slots[0].accepted.Load()
}

func (f *fileSource) read(job *load.Job) *content {
	before := f.latest()
	if f.outdated.Load() || f.unverified.Load() != nil && before != nil && before.files.program != thisProgram() {
		before = nil
	}
	c := f.parse(job, before)
	if job.Err() != nil {
		return nil
	}
	c.files.watched, c.files.warnings, c.files.program = job.Files, job.Warnings.Lines(), thisProgram()
	c.digest = c.hashRecords()
	return c
}

// take makes a proposal of what attempt reads, if it reads anything.
func (f *fileSource) take(attempt func() error) (*proposal, error) {
	began := time.Now()
	err := attempt()
	c := f.files.Value
	if c == nil {
		return nil, err
	}
	f.files.Value = nil // Only the gate keeps versions.
	f.outdated.Store(false)
	f.lastLoad.Store(new(time.Now()))
	f.zone.log.Info(logs.Printable(fmt.Sprintf("%s: loaded %s in %s", f.origin, f.path,
		time.Since(began).Round(time.Millisecond))))

	p := &proposal{input: f.input, by: filepath.Base(f.path), guarded: true, mustStore: true}
	p.parts = []*part{{slot: f.input.slots[0], next: c}}
	if c.files.rows != nil && c.files.rows.By() != "" {
		p.by = c.files.rows.By()
	}
	return p, c.files.leftOutFaults()
}

func (h *copyHeader) leftOutFaults() error {
	if h.leftOut == "" {
		return nil
	}
	return leftOutError(h.leftOut)
}

func (f *fileSource) load(ctx context.Context, plan *Plan) (*proposal, error) {
	readFiles := func() (*proposal, error) { return f.take(func() error { return f.files.Load(ctx) }) }
	s := f.input.slots[0]
	remembered := s.remembered
	if remembered.Copy == "" {
		return readFiles()
	}

	var header copyHeader
	if err := plan.stateFile.Accepted().ReadHeader(remembered.Copy, header.read); err != nil {
		f.warnOfLostCopy(plan, remembered.Copy, err)
		return readFiles()
	}
	restore := func() bool {
		c, err := plan.stateFile.readCopy(remembered.Copy, header)
		if err != nil {
			f.warnOfLostCopy(plan, remembered.Copy, err)
			return false
		}
		c = c.at(time.Unix(remembered.DueUntil, 0))
		c.digest, c.revision = remembered.Digest, remembered.Revision
		c.previousCopy, c.files.dueUntil = remembered.PreviousCopy, remembered.DueUntil
		s.restore(c, remembered.Settings)
		return true
	}
	if remembered.Settings != s.settings || header.taken.Changed() {
		// The copy comes last, so that it does not add to the memory that reading takes.
		f.servedFiles = header.taken
		defer restore()
		return readFiles()
	}
	if !restore() {
		return readFiles()
	}
	f.unverified.Store(&header)
	if header.watched.Changed() {
		return readFiles() // It builds on the copy if only files of changes have come.
	}
	f.files.Resume(header.watched)
	f.lastLoad.Store(new(time.Now()))
	for _, line := range header.warnings {
		f.zone.log.Warning(line)
	}
	f.zone.log.Info(logs.Printable(fmt.Sprintf("%s: %s is unchanged, and taken from its accepted copy", f.origin, f.path)))
	return nil, header.leftOutFaults()
}

func (f *fileSource) warnOfLostCopy(plan *Plan, name string, err error) {
	f.zone.log.Warning(logs.Printable(fmt.Sprintf(
		"%s: cannot use the accepted copy of %s, so only its files count: %s: %v",
		f.origin, f.path, plan.stateFile.Accepted().Path(name), err)))
}

func (f *fileSource) edited(*Plan) func(context.Context) (*proposal, error) {
	if f.outdated.Load() && !f.files.Faulty() {
		f.files.Outdate()
	}
	edited := f.files.Edited()
	if edited == nil {
		return nil
	}
	return func(ctx context.Context) (*proposal, error) {
		return f.take(func() error { return f.files.ReadIfRested(ctx, edited) })
	}
}

func (f *fileSource) follow(ctx context.Context, plan *Plan) {
	plan.workers.Go(func() { f.verifyCopy(ctx, plan) })
	if f.isTimed {
		plan.followClock(ctx, f.input)
	}
}

// verifyCopy has the files read after all if they may give other records than the copy that is served for them.
func (f *fileSource) verifyCopy(ctx context.Context, plan *Plan) {
	header := f.unverified.Load()
	if header == nil {
		return
	}
	var cause error
	switch {
	case header.program != thisProgram():
		cause = errors.New("another build of the program has made the accepted copy")
	case header.taken.ContentChanged(ctx) && !header.taken.Changed():
		cause = errors.New("its checksum differs, although its size and times do not")
	case ctx.Err() != nil:
		return // The next plan tries again.
	}
	if cause != nil {
		f.zone.log.Info(logs.Printable(fmt.Sprintf("%s: reading %s again: %v", f.origin, f.path, cause)))
		f.outdated.Store(true)
		plan.filesDue.signal()
	}
	f.unverified.Store(nil)
}

func (f *fileSource) describe(s *slot, to *SourceReport) {
	to.Name = f.path
	if lastLoad := f.lastLoad.Load(); lastLoad != nil {
		to.LastLoad = *lastLoad
	}
	if c := s.accepted.Load(); c != nil && c.files.rows != nil {
		to.Pending, to.NextChange = c.files.rows.Pending()
	}
}

func (f *fileSource) close() {}
