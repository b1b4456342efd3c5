package written

import (
	"fmt"
	"slices"

	"github.com/dialtree/dialtree/internal/zone"
)

// Request is changes that take effect all or not at all. Their keys differ.
type Request struct {
	Token   string
	Changes []Change
	// IsStored says that another zone has put the changes into the same database, so that they only have to be served.
	IsStored bool
}

// Change writes or deletes one row.
type Change struct {
	Key     zone.RowKey
	Columns Columns // nil deletes the row; an empty cell empties its column

	// MustExist refuses to delete a row that is not there.
	MustExist bool
	// These are lists of entity tags, or "*", as in the headers of RFC 9110 §13.1. nil stands for no condition.
	IfMatch, IfNoneMatch []string
}

// IsConditional reports whether Check needs the present row.
func (c *Change) IsConditional() bool { return c.MustExist || c.IfMatch != nil || c.IfNoneMatch != nil }

// Check refuses the change unless its conditions hold for the present row, which is nil if there is none.
func (c *Change) Check(present *Row) error {
	matches := func(tags []string) bool {
		return present != nil && (slices.Contains(tags, "*") || slices.Contains(tags, present.ETag()))
	}
	switch key := FormatKey(c.Key); {
	case c.IfMatch != nil && !matches(c.IfMatch):
		return Refuse(PreconditionFailed, "%s is not the row that If-Match names; read it again", key)
	case matches(c.IfNoneMatch):
		return Refuse(PreconditionFailed, "%s has a row already, against If-None-Match", key)
	case c.MustExist && present == nil:
		return Refuse(NotFound, "%s has no row", key)
	}
	return nil
}

// Cause is the kind of a Refusal.
type Cause uint8

// The causes.
const (
	Invalid Cause = iota
	Forbidden
	NotFound
	PreconditionFailed
	Unavailable // It may work later.
)

// Refusal says why a request has not been carried out.
type Refusal struct {
	Cause  Cause
	Reason string
}

func (r *Refusal) Error() string { return r.Reason }

// Refuse returns a *Refusal.
func Refuse(cause Cause, format string, args ...any) error {
	return &Refusal{cause, fmt.Sprintf(format, args...)}
}
