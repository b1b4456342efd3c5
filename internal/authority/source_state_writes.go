package authority

import (
	"context"
	"errors"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/load/written"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/zone"
)

type pendingWrite struct {
	written.Request
	rows []RoutedRow // one for each change that does not delete
	err  error
	done chan struct{}
}

func (s *stateSource) write(_ context.Context, _ *slot, request written.Request) ([]RoutedRow, error) {
	w := &pendingWrite{Request: request, done: make(chan struct{})}
	s.queue.add(w, math.MaxInt, s.answerBatch) // The listener's limit on connections bounds the queue.
	<-w.done
	return w.rows, w.err
}

func (s *stateSource) answerBatch(batch []*pendingWrite) {
	err := s.writeBatch(batch)
	for _, w := range batch {
		if err != nil {
			w.err = err // Even a refusal is withdrawn, since it may rest on a write that now has not happened.
		}
		close(w.done)
	}
}

func (s *stateSource) writeBatch(batch []*pendingWrite) error {
	s.input.turn.Lock()
	defer s.input.turn.Unlock()
	if s.closed {
		return errNotInForce
	}
	slot, next := s.input.slots[0], *s.accepted.Load()
	served := slot.accepted.Load().table
	d := &tableDraft{
		source: s, built: &next, table: served, now: time.Now().UTC().Truncate(time.Second),
		packer: zone.NewPacker(served.Contents().Options),
		rows:   make(map[zone.RowKey]*written.Row), share: make(map[zone.RowKey]zone.RecordSet),
	}
	for _, w := range batch {
		w.rows, w.err = d.add(w.Request)
	}
	d.endShare()
	if len(d.rows) == 0 {
		return nil
	}
	next.writes = state.Writes{Count: next.writes.Count + 1, Last: d.now.Unix()}
	next.content = s.contentOf(d.table, &next)
	edit := state.TableEdit{Name: s.settings.StateName, Writes: next.writes}
	for key, row := range d.rows {
		rowEdit := state.RowEdit{Key: key}
		if row != nil {
			rowEdit.Data = row.Encode()
		}
		edit.Rows = append(edit.Rows, rowEdit)
	}
	p := &proposal{
		input: s.input, by: d.author, mustStore: true, frequent: true, ofServed: true,
		parts: []*part{{slot: slot, next: next.content, from: served, keys: slices.Collect(maps.Keys(d.rows)),
			edits: d.edits}},
		store: func(t *state.Transaction) { t.Tables = append(t.Tables, edit) },

		whenAccepted: func() { s.accepted.Store(&next) },
	}
	s.zone.proposeInTurn([]*proposal{p})
	if p.refusal == nil || errors.Is(p.refusal, errNotInForce) {
		return p.refusal
	}
	return written.Refuse(written.Unavailable, "%v; nothing has changed", p.refusal)
}

// A tableDraft is a written table with the requests of a batch so far.
type tableDraft struct {
	source *stateSource
	built  *builtRows
	now    time.Time
	packer *zone.Packer
	rows   map[zone.RowKey]*written.Row // nil for a deleted one

	// The journal must have each acknowledged write, with its token. So the table grows by
	// shares, each of one author, in which no key comes twice. The last share is not in table yet.
	table  *zone.Table
	edits  []edit
	author string
	share  map[zone.RowKey]zone.RecordSet
}

func (d *tableDraft) present(key zone.RowKey) (*written.Row, error) {
	if row, isDrafted := d.rows[key]; isDrafted {
		return row, nil
	}
	return d.source.storedRow(key)
}

// add takes all changes of a request, or none.
func (d *tableDraft) add(request written.Request) (routed []RoutedRow, err error) {
	records := make([]zone.RecordSet, len(request.Changes))
	for i, change := range request.Changes {
		if records[i], err = d.check(change); err != nil {
			return nil, err
		}
	}
	isInShare := func(c written.Change) bool { _, has := d.share[c.Key]; return has }
	if request.Token != d.author || slices.ContainsFunc(request.Changes, isInShare) {
		d.endShare()
		d.author = request.Token
	}
	for i, change := range request.Changes {
		d.noteMended(change.Key)
		d.share[change.Key], d.rows[change.Key] = records[i], nil
		if change.Columns != nil {
			row := written.Row{Key: change.Key, Columns: change.Columns.Filled(), Time: d.now, By: request.Token}
			d.rows[change.Key] = &row
			routed = append(routed, RoutedRow{Row: row, records: records[i]})
		}
	}
	return routed, nil
}

// check returns the records that a change gives its key.
func (d *tableDraft) check(change written.Change) (zone.RecordSet, error) {
	if change.IsConditional() {
		present, err := d.present(change.Key)
		if err != nil {
			return "", err
		}
		if err := change.Check(present); err != nil {
			return "", err
		}
	}
	if change.Columns == nil {
		return "", nil
	}
	if err := d.built.router.CheckColumns(change.Key, change.Columns); err != nil {
		return "", err
	}
	naptrs, err := d.built.router.Records(change.Key, change.Columns)
	if err != nil {
		return "", err
	}
	return d.packer.Pack(change.Key, naptrs), nil
}

// noteMended counts a stored row that yields no record as gone, since it is about to be replaced.
func (d *tableDraft) noteMended(key zone.RowKey) {
	if _, isDrafted := d.rows[key]; d.built.badRows == 0 || isDrafted || d.table.Row(key) != "" {
		return
	}
	if row, _ := d.source.storedRow(key); row != nil {
		d.built.badRows--
	}
}

func (d *tableDraft) endShare() {
	if len(d.share) == 0 {
		return
	}
	before := d.table
	d.table = before.Replace(d.share)
	changes := compare.TableKeys(before, d.table, slices.Collect(maps.Keys(d.share)))
	d.edits = append(d.edits, edit{by: d.author, tableChanges: changes})
	d.share = make(map[zone.RowKey]zone.RecordSet)
}

// storedRow returns nil if there is no such row.
func (s *stateSource) storedRow(key zone.RowKey) (*written.Row, error) {
	data, err := s.rows.Row(key)
	if data == nil || err != nil {
		return nil, err
	}
	row, err := written.Decode(key, data)
	return &row, err
}

// read and list take the input's turn, so that the rows and their routes are of one version.
func (s *stateSource) read(_ context.Context, slot *slot, key zone.RowKey) (*RoutedRow, error) {
	s.input.turn.Lock()
	defer s.input.turn.Unlock()
	if s.closed {
		return nil, errNotInForce
	}
	row, err := s.storedRow(key)
	if row == nil || err != nil {
		return nil, err
	}
	return &RoutedRow{Row: *row, records: slot.accepted.Load().table.Row(key)}, nil
}

func (s *stateSource) list(
	_ context.Context, slot *slot, page written.Page,
) (rows []RoutedRow, last zone.RowKey, err error) {
	s.input.turn.Lock()
	defer s.input.turn.Unlock()
	if s.closed {
		return nil, last, errNotInForce
	}
	served := slot.accepted.Load().table
	for _, run := range page.Runs() {
		var malformed error
		_, err = s.rows.Scan(run.Start, func(key zone.RowKey, data []byte) bool {
			if inRun := key.First.HasPrefix(run.Prefix); !inRun || !page.Has(key) {
				return inRun
			}
			if len(rows) == page.Limit {
				last = rows[len(rows)-1].Key
				return false
			}
			var row written.Row
			row, malformed = written.Decode(key, data)
			rows = append(rows, RoutedRow{Row: row, records: served.Row(key)})
			return malformed == nil
		})
		if err = errors.Join(err, malformed); err != nil || last.First != 0 {
			break
		}
	}
	return rows, last, err
}
