package secondary

import (
	"errors"
	"fmt"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/zone"
)

// A stored chunk starts with its kind. Records follow: some of the whole zone,
// or one delta in the order of an IXFR.
const (
	wholeChunk = 'A'
	deltaChunk = 'I'

	chunkOctets = 1 << 20
)

// Save stores a version. If rewrite is false, the copy must hold the one before.
func Save(to *state.Copy, version Version, rewrite bool) error {
	if !rewrite && version.Deltas != nil && !to.Outgrown() && !outweighs(version) {
		chunk := []byte{deltaChunk}
		for _, delta := range version.Deltas {
			chunk = dnswire.AppendDelta(chunk, delta)
		}
		return to.Append(dnswire.AppendRecords(chunk, version.Layer.SOA()))
	}
	return to.Rewrite(func(yield func([]byte) bool) {
		chunk := []byte{wholeChunk}
		for record := range version.Layer.All {
			chunk = record.AppendWire(chunk)
			if len(chunk) >= chunkOctets {
				if !yield(chunk) {
					return
				}
				chunk = chunk[:1]
			}
		}
		yield(chunk)
	})
}

// outweighs reports whether a version's increment has more records than its zone, as when most
// of the zone is removed. The zone is then quicker to write, and its copy shrinks.
func outweighs(version Version) bool {
	records := 0
	for _, delta := range version.Deltas {
		records += len(delta.Removed) + len(delta.Added)
	}
	return records > version.Layer.Len()
}

// Restore returns the stored zone, or nil if there is none.
func (c *Client) Restore(from *state.CheckpointedCopy) (*zone.Layer, error) {
	var layer *zone.Layer
	readCheckpoint := func(r *store.ImageReader) (adopt func()) {
		saved := zone.ReadLayer(r)
		return func() { layer = saved }
	}
	var b *zone.Builder
	var deltas []zone.Delta
	err := from.Restore(c.checkpointSettings(), readCheckpoint, func(chunk []byte) error {
		if b == nil {
			b = c.newBuilder()
		}
		if len(chunk) > 0 && chunk[0] == wholeChunk {
			return dnswire.EachRecord(chunk[1:], b.AddRecord)
		}
		more, err := readStoredDeltas(chunk)
		deltas = append(deltas, more...)
		return err
	})
	if layer == nil && b == nil || err != nil {
		return nil, err
	}
	if layer == nil {
		if layer, err = b.Build(); err != nil {
			return nil, fmt.Errorf("the stored zone is faulty: %w", err)
		}
	}
	if layer, err = apply(layer, deltas); err != nil {
		return nil, err
	}
	c.Checkpoint(from, layer)
	return layer, nil
}

// Checkpoint tells a copy which zone it holds, so that it can keep a checkpoint of that.
func (c *Client) Checkpoint(of *state.CheckpointedCopy, layer *zone.Layer) {
	of.Checkpoint(c.checkpointSettings(), layer.Len(), layer.WriteImage)
}

func (c *Client) checkpointSettings() string { return fmt.Sprintf("%q %q", c.Origin, c.Suffix) }

var errChunk = errors.New("a stored increment is malformed")

func readStoredDeltas(chunk []byte) ([]zone.Delta, error) {
	if len(chunk) == 0 || chunk[0] != deltaChunk {
		return nil, errChunk
	}
	deltas, final, err := dnswire.ParseDeltas(chunk[1:])
	if err != nil || len(deltas) == 0 || final == nil || final.Serial() != deltas[len(deltas)-1].To.Serial() {
		return nil, errChunk
	}
	return deltas, nil
}
