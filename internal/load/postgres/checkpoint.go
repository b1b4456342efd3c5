package postgres

import (
	"encoding/json"

	"github.com/dialtree/dialtree/internal/state/accepted"
	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/zone"
)

// A checkpointedCache is a Cache that can also keep the built table, as state.CheckpointedCopy does.
type checkpointedCache interface {
	Restore(settings string, read func(*store.ImageReader) (adopt func()), each func(chunk []byte) error) error
	Checkpoint(settings string, entries int, content accepted.Content)
}

// A checkpoint is what the chunks of a Cache give, up to some step.
type checkpoint struct {
	table    *zone.Table
	position []byte // as JSON
}

func newCheckpoint(t *zone.Table, at position) *checkpoint {
	encoded, _ := json.Marshal(at) // It cannot fail for this type.
	return &checkpoint{t, encoded}
}

// offer tells cache that all its chunks give c.
func (c *checkpoint) offer(cache Cache, identity []byte) {
	checkpointed, ok := cache.(checkpointedCache)
	if !ok {
		return
	}
	checkpointed.Checkpoint(settingsOf(identity), c.table.Entries(), func(w *store.ImageWriter) {
		w.Text(string(identity))
		w.Text(string(c.position))
		c.table.WriteImage(w)
	})
}

// readAll takes the chunks of cache, or its checkpoint and the chunks after that.
func (r *replayer) readAll(cache Cache) error {
	checkpointed, ok := cache.(checkpointedCache)
	if !ok {
		return cache.Replay(r.read)
	}
	readImage := func(in *store.ImageReader) (adopt func()) {
		outdated := in.Text() != string(r.config.identity())
		var at position
		in.Require(json.Unmarshal([]byte(in.Text()), &at) == nil)
		t := zone.ReadTable(in)
		return func() { r.table, r.position, r.outdated = t, at, outdated }
	}
	return checkpointed.Restore(settingsOf(r.config.identity()), readImage, r.read)
}
