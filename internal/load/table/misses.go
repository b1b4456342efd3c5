package table

import (
	"fmt"
	"time"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file words the warnings for changes that do not take effect for all their numbers.

// A missKind is a way in which a change fails to do what it seems to say.
type missKind int

const (
	removesNothing missKind = iota
	keptByOlder
	displacesLater
	losesInItsFile
	skippedAsOlder
	missKinds
)

// A miss is one such change.
type miss struct {
	place     load.Place
	key       zone.RowKey
	other     zone.RowKey // the row that is in its way
	otherTime uint32
}

// misses counts those of one file by kind, and recalls the first of each.
type misses [missKinds]struct {
	first miss
	count int
}

func (m *misses) note(kind missKind, found miss) {
	if m[kind].count == 0 || found.place.Line < m[kind].first.place.Line {
		m[kind].first = found
	}
	m[kind].count++
}

func (m *misses) report(job *load.Job) {
	for kind, counted := range m {
		if first := counted.first; counted.count > 0 {
			cause, fix := first.explain(missKind(kind))
			job.Warnf(first.place.File, first.place.Line, "%s (rows like it: %d); %s", cause, counted.count, fix)
		}
	}
}

func (m miss) explain(kind missKind) (cause, fix string) {
	switch kind {
	case removesNothing:
		return fmt.Sprintf("%s removes nothing, since no row has exactly this key", m.key),
			"to remove part of a range, or the rows inside one, add: precedence newest"
	case keptByOlder:
		return fmt.Sprintf("%s misses some of its numbers, since the older row %s keeps them", m.key, m.other),
			"to let the newer row decide, add: precedence newest"
	case displacesLater:
		return fmt.Sprintf("%s displaces a row with a later time, %s", m.key, formatTime(int64(m.otherTime))),
			"if the file is out of date, remove it, or add `dated` or `precedence newest`"
	case losesInItsFile:
		return fmt.Sprintf("%s has no time, so it does not undo the row above it for %s",
				m.key, formatTime(int64(m.otherTime))),
			"to let the last row of a file decide, add: precedence newest"
	}
	return fmt.Sprintf("%s is skipped for the numbers of %s, whose row has a later time, %s",
			m.key, m.other, formatTime(int64(m.otherTime))),
		"to apply it all the same, leave its time empty"
}

func formatTime(at int64) string { return time.Unix(at, 0).UTC().Format(time.RFC3339) }
