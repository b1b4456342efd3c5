package postgres

import (
	"bytes"
	"encoding/json"
	"errors"
	"iter"
	"regexp"
	"time"

	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/zone"
)

// Cache is a durable list of chunks. Each change to it is atomic.
type Cache interface {
	Replay(each func(chunk []byte) error) error
	Rewrite(chunks iter.Seq[[]byte]) error
	Append(chunk []byte) error
	// Outgrown reports that the appended chunks outweigh the rewritten ones.
	Outgrown() bool
}

// cacheFormat must rise with any change to the chunks, or to the records that a row yields.
const cacheFormat = 3

// oldestCacheFormat has today's chunks, but its rows may have yielded other records. Such a copy
// serves while the database is down, and the table is read again as soon as it can be.
const oldestCacheFormat = 2

// A cache holds one identityChunk, the rowsChunks, and then a stepChunk for
// each version, of which the first has no edits.
const (
	identityChunk = 'I'
	rowsChunk     = 'R'
	stepChunk     = 'S'
)

const (
	chunkSize     = 1 << 20
	rewriteRetry  = 30 * time.Second
	maxQueued     = 300     // a minute of polls
	replayedEdits = 1 << 17 // made at a time
)

// identity leaves out the URL: the marks show whether two databases are one.
func (c Config) identity() []byte { return c.identityIn(cacheFormat) }

func (c Config) identityIn(format int) []byte {
	identity, _ := json.Marshal(struct { // cannot fail for these types
		Format int
		Table  string
		Spec   table.Spec
		Scope  zone.Scope
	}{format, c.Table, c.Spec, c.Scope})
	return identity
}

// joinDigest matches the part of an identity that stands for the contents of a joined file.
var joinDigest = regexp.MustCompile(`,"Digest":[0-9]+`)

// settingsOf returns an identity without the joined files' contents, so that only the Corefile shows in it.
func settingsOf(identity []byte) string { return string(joinDigest.ReplaceAll(identity, nil)) }

// savedStep heads a stepChunk.
type savedStep struct {
	From tally
	To   position
}

// recorder keeps a Cache in step with a followedTable.
type recorder struct {
	cache    Cache // may be nil
	identity []byte
	stale    bool // cache and queued may not end at the follower's previous position
	failed   time.Time

	// Rewriting a large table takes seconds, which commits must not wait for.
	saveTimeout time.Duration
	rewriting   chan error  // nil unless a rewrite has the cache
	queued      [][]byte    // to be appended
	latest      *checkpoint // It is what the cache gives once those two are done, unless that has been offered.
}

// record saves a moment of the table. before is the tally of the moment that it saved last.
func (r *recorder) record(m tableMoment, before tally) error {
	t, now := m.table, m.position
	if r.cache == nil || time.Since(r.failed) < rewriteRetry {
		return nil
	}
	if !m.isChanged {
		r.stale = r.stale || now.Tally != before
	} else if r.stale = r.stale || m.isWhole || len(r.queued) == maxQueued; !r.stale {
		r.queued = append(r.queued, encodeStep(savedStep{before, now}, m.edits))
		r.latest = newCheckpoint(t, now)
	}
	if r.rewriting != nil {
		return r.finish(time.After(0))
	}
	if r.stale || m.isChanged && r.cache.Outgrown() {
		done, chunks := make(chan error, 1), r.chunks(t, now)
		go func() { done <- r.cache.Rewrite(chunks) }()
		r.rewriting, r.queued, r.stale = done, nil, false
		r.latest = newCheckpoint(t, now)
	}
	return r.finish(time.After(r.saveTimeout))
}

// finish appends what is queued, unless a rewrite outlasts timeout, which may be nil.
func (r *recorder) finish(timeout <-chan time.Time) (err error) {
	if r.rewriting != nil {
		select {
		case err = <-r.rewriting:
			r.rewriting = nil
		case <-timeout:
			return nil
		}
	}
	for ; err == nil && len(r.queued) > 0; r.queued = r.queued[1:] {
		err = r.cache.Append(r.queued[0])
	}
	r.queued = nil
	if err != nil {
		r.stale, r.failed = true, time.Now()
	} else if r.latest != nil {
		r.latest.offer(r.cache, r.identity)
	}
	r.latest = nil
	return err
}

func (r *recorder) chunks(t *zone.Table, now position) iter.Seq[[]byte] {
	last := encodeStep(savedStep{To: now}, nil)
	return func(yield func([]byte) bool) {
		e := newEncoder(identityChunk)
		e.field(r.identity)
		if !yield(e.seal()) {
			return
		}
		e = newEncoder(rowsChunk)
		for key, naptrs := range t.Rows {
			e.edit(zone.RowEdit{Key: key, NAPTRs: naptrs})
			if len(e.data) >= chunkSize {
				if !yield(e.seal()) {
					return
				}
				e = newEncoder(rowsChunk)
			}
		}
		if yield(e.seal()) {
			yield(last)
		}
	}
}

func encodeStep(saved savedStep, edits []zone.RowEdit) []byte {
	head, _ := json.Marshal(saved) // cannot fail for these types
	e := newEncoder(stepChunk)
	e.field(head)
	for _, edit := range edits {
		e.edit(edit)
	}
	return e.seal()
}

// replay returns the saved table, or nil if the cache is empty or of no use.
func replay(cache Cache, c Config) (*zone.Table, position, error) {
	r := replayer{config: c}
	if err := r.readAll(cache); err != nil || r.table == nil {
		return nil, position{}, err
	}
	t := r.table.Edit(r.edits)
	if r.outdated {
		r.position.Shape = ""
	} else {
		newCheckpoint(t, r.position).offer(cache, c.identity())
	}
	return t, r.position, nil
}

type replayer struct {
	config   Config
	builder  *zone.TableBuilder // from the identity to the first step
	table    *zone.Table        // from then on
	edits    []zone.RowEdit     // yet to be made to table
	position position
	outdated bool // The copy has oldestCacheFormat, or other joined files.
}

func (r *replayer) read(chunk []byte) error {
	kind, d := unseal(chunk)
	switch {
	case kind == identityChunk && r.table == nil:
		identity := d.field()
		r.outdated = !bytes.Equal(identity, r.config.identity())
		settings := settingsOf(identity)
		if settings != settingsOf(r.config.identity()) && settings != settingsOf(r.config.identityIn(oldestCacheFormat)) {
			return errors.New("it was made with other templates, or by another release")
		}
		r.builder = r.config.newBuilder()
	case kind == rowsChunk && r.builder != nil:
		for edit := range d.edits {
			r.builder.Add(edit.Key, edit.NAPTRs)
		}
	case kind == stepChunk && (r.builder != nil || r.table != nil):
		d.data = bytes.Clone(d.data) // the edits outlive the chunk
		return r.readStep(d)
	default:
		return errDamaged
	}
	return d.err
}

func (r *replayer) readStep(d *decoder) (err error) {
	var saved savedStep
	if json.Unmarshal(d.field(), &saved) != nil || saved.From != r.position.Tally {
		return errDamaged
	}
	if r.builder != nil {
		if r.table, err = r.builder.Build(); err != nil {
			return err
		}
		r.builder = nil
	}
	for edit := range d.edits {
		r.edits = append(r.edits, edit)
	}
	if len(r.edits) > replayedEdits {
		r.table, r.edits = r.table.Edit(r.edits), nil
	}
	r.position = saved.To
	return d.err
}
