package authority

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/load/written"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/zone"
)

// A stateSource is the source of a table whose rows are kept in the state file. source_state_writes.go changes them.
//
// The state file also keeps the rows of the joined files that were last accepted. So the
// accepted version can be built again at a start, whatever has become of those files.
type stateSource struct {
	input    *input
	zone     *Zone
	origin   string
	scope    zone.Scope
	settings Table
	rows     state.WrittenTable
	joins    load.Source[table.Spec] // the settings, with the rows of the joined files

	accepted atomic.Pointer[builtRows] // replaced under the input's turn
	closed   bool                      // guarded by the input's turn
	queue    batchQueue[*pendingWrite]
	warnings logs.Throttle
}

// builtRows is what the stored rows give with one version of the joined files.
type builtRows struct {
	spec    table.Spec
	router  *written.Router // used under the input's turn
	content *content
	writes  state.Writes
	badRows int // those that yield no record
}

func (plan *Plan) newStateInput(t Table) *input {
	s := &stateSource{
		zone: plan.zone, origin: plan.config.Origin, scope: plan.config.scope(), settings: t,
		rows: plan.stateFile.WrittenTable(t.StateName),
	}
	read := func(job *load.Job) table.Spec {
		spec, _ := t.Spec.WithJoins(job) // The job has the faults.
		return spec
	}
	s.joins = load.Source[table.Spec]{Read: read, Log: plan.zone.log}
	s.input = newInput("state", plan.config.tableSettings(t))
	s.input.source = s
	return s.input
}

func (s *stateSource) warn(message string) {
	if s.warnings.Admit(load.DefaultListed, time.Minute) {
		s.zone.log.Warning(logs.Printable(fmt.Sprintf("%s: %s: %s", s.origin, s.settings.Source, message)))
	}
}

// build takes every stored row through the table's lines.
func (s *stateSource) build(spec table.Spec) (*builtRows, error) {
	router, err := written.NewRouter(spec, s.scope, s.warn)
	if err != nil {
		return nil, s.settings.Place.Faultf("%v", err)
	}
	if err := s.checkColumnsStay(router); err != nil {
		return nil, err
	}
	built := &builtRows{spec: spec, router: router}
	options := spec.Options()
	options.Replaceable = true
	builder := zone.NewTableBuilder(options)
	built.writes, err = s.rows.Scan(0, func(key zone.RowKey, data []byte) bool {
		var naptrs [][]byte
		row, err := written.Decode(key, data)
		if err == nil {
			naptrs, err = router.Records(key, row.Columns)
		}
		if err == nil {
			builder.Add(key, naptrs)
		} else {
			built.badRows++
			s.warn("a row is left out: " + err.Error())
		}
		return true
	})
	if err != nil {
		return nil, err
	}
	rows, err := builder.Build()
	built.content = s.contentOf(rows, built)
	return built, err
}

// checkColumnsStay refuses joined files that would take a column from the stored rows, or leave one to them.
//
// A file's header shows such a fault. Written rows have none: their columns are all those that no joined
// file has. So a joined file with a misspelt header would pass, and leave every row without records.
func (s *stateSource) checkColumnsStay(next *written.Router) error {
	accepted := s.accepted.Load()
	if accepted == nil {
		return nil
	}
	before, after := accepted.router.Columns(), next.Columns()
	lost, taken := namesNotIn(after, before), namesNotIn(before, after)
	if len(lost)+len(taken) == 0 {
		return nil
	}
	var fault error
	_, err := s.rows.Scan(0, func(key zone.RowKey, data []byte) bool {
		row, _ := written.Decode(key, data) // The build reports a malformed row.
		if len(lost) > 0 {
			fault = s.settings.Place.Faultf("a joined file of %s no longer has the column %q; put it back",
				s.settings.Source, lost[0])
		} else if at := slices.IndexFunc(taken, func(name string) bool { return row.Columns[name] != "" }); at >= 0 {
			fault = s.settings.Place.Faultf("a joined file of %s now has the column %q, which the row %s has too; "+
				"rename it in the file", s.settings.Source, taken[at], written.FormatKey(key))
		}
		return fault == nil
	})
	return errors.Join(err, fault)
}

func namesNotIn(names, others []string) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return slices.Contains(others, name) })
}

func (s *stateSource) contentOf(rows *zone.Table, built *builtRows) *content {
	c := &content{table: rows, digest: mix(mix(s.input.slots[0].settings, built.spec.JoinsDigest()), built.writes.Count)}
	if built.writes.Count > 0 {
		c.time = time.Unix(built.writes.Last, 0)
	}
	return c
}

// restore builds the version that was accepted before a start, if that had the present settings.
func (s *stateSource) restore() error {
	slot := s.input.slots[0]
	if slot.remembered.Settings != slot.settings {
		return nil
	}
	stored, err := s.rows.Joins()
	if err != nil {
		return err
	}
	joins := store.NewImageReader(bytes.NewReader(stored), int64(len(stored)))
	spec := s.settings.Spec.ReadJoins(joins)
	if joins.Finish() != nil {
		return nil //nolint:nilerr // The disk was full when they were to be stored.
	}
	built, err := s.build(spec)
	if err != nil {
		return err
	}
	built.content.digest = slot.remembered.Digest
	slot.restore(built.content, slot.settings)
	s.accepted.Store(built)
	return nil
}

func (s *stateSource) load(ctx context.Context, _ *Plan) (*proposal, error) {
	if err := s.restore(); err != nil {
		return nil, err
	}
	return s.take(func() error { return s.joins.Load(ctx) })
}

func (s *stateSource) edited(*Plan) func(context.Context) (*proposal, error) {
	edited := s.joins.Edited()
	if edited == nil {
		return nil
	}
	return func(ctx context.Context) (*proposal, error) {
		return s.take(func() error { return s.joins.ReadIfRested(ctx, edited) })
	}
}

// take makes a proposal of the joined files that attempt reads, if it reads any.
func (s *stateSource) take(attempt func() error) (*proposal, error) {
	err := attempt()
	spec := s.joins.Value
	if spec.Rules == nil {
		return nil, err
	}
	s.joins.Value = table.Spec{}

	next := &part{slot: s.input.slots[0]}
	p := &proposal{input: s.input, parts: []*part{next}, by: s.settings.Source, guarded: true, mustStore: true}
	if len(spec.Joins) > 0 {
		p.by = spec.Joins[0].File
	}
	var built *builtRows
	// Writes go on while the version waits for a reload or an operator, and must not be lost by it.
	p.refresh = func() error {
		writes, err := s.rows.Writes()
		switch accepted := s.accepted.Load(); {
		case err != nil:
			return err
		case accepted != nil && accepted.spec.JoinsDigest() == spec.JoinsDigest():
			built, next.next = accepted, next.slot.accepted.Load()
		case built == nil || built.writes != writes:
			fresh, err := s.build(spec)
			if err != nil {
				return err
			}
			built, next.next = fresh, fresh.content
		}
		return nil
	}
	p.store = func(t *state.Transaction) {
		if built != s.accepted.Load() {
			t.Tables = append(t.Tables, state.TableEdit{Name: s.settings.StateName, Joins: encodeJoins(spec)})
		}
	}
	p.whenAccepted = func() { s.accepted.Store(built) }
	if err := p.refresh(); err != nil {
		return nil, err
	}
	return p, nil
}

func encodeJoins(spec table.Spec) []byte {
	encoded := bytes.NewBuffer([]byte{})
	w := store.NewImageWriter(encoded)
	spec.WriteJoins(w)
	_ = w.Flush() // A buffer takes every write.
	return encoded.Bytes()
}

func (s *stateSource) follow(context.Context, *Plan) {}

func (s *stateSource) describe(_ *slot, to *SourceReport) {
	to.Name, to.BadRows = s.settings.Source, s.accepted.Load().badRows
}

// close lets no further write through, since the source that takes over may have read the rows already.
func (s *stateSource) close() {
	s.input.turn.Lock()
	defer s.input.turn.Unlock()
	s.closed = true
}
