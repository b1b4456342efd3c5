package postgres

import "github.com/dialtree/dialtree/internal/zone"

// editor edits a table, and merges its changes in the background: at ten million
// rows that takes about a second, which commits must not wait for.
type editor struct {
	merged chan *zone.Table // nil unless a merge has begun
	since  []zone.RowEdit   // which that merge lacks
}

// edit returns t with edits made. t must be what the last call returned, if there was one.
func (e *editor) edit(t *zone.Table, edits []zone.RowEdit) *zone.Table {
	if e.merged != nil {
		e.since = append(e.since, edits...)
		select {
		case t = <-e.merged:
			edits, *e = e.since, editor{}
		default:
		}
	}
	t = t.Edit(edits)
	if e.merged == nil && t.MergeDue() {
		done := make(chan *zone.Table, 1)
		go func() { done <- t.Merged() }()
		e.merged = done
	}
	return t
}
