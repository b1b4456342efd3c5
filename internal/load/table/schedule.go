package table

import (
	"cmp"
	"math"
	"slices"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/zone"
)

// A schedule is the rows that wait for their time. Like the Version that has it, it never changes.
//
// What is in force at some time depends only on the files and on that time, not on when they
// were read. So a restart, or a second server, arrives at the same table.
type schedule struct {
	// rows are in the order of compareWaiting. Those up to now have been applied. They
	// stay until they are half of all, so that a row that falls due needs no copy of the others.
	rows []waitingRow
	// except has, under `precedence newest`, the parts of rows that have been cancelled.
	except map[rowID][]zone.RowKey
	now    int64

	// survey sets these.
	waiting     int
	next, alarm int64 // when the first row falls due, and when that happens or a limit on a TTL ends
}

const never = math.MaxInt64

// A waitingRow takes 48 octets. Rows with the same route share their records.
type waitingRow struct {
	first, last e164.Number // last is 0 for an open prefix
	at          int64
	records     zone.RecordSet
	id          rowID
}

// A rowID orders the rows of a table's files.
type rowID struct {
	file  uint32 // 0 for the dump, and from 1 on a file of changes
	order uint32 // within that file
}

func newWaitingRow(key zone.RowKey, at int64, records zone.RecordSet, id rowID) waitingRow {
	if key.Open {
		key.Last = 0
	}
	return waitingRow{key.First, key.Last, at, records, id}
}

func (r *waitingRow) key() zone.RowKey {
	if r.last == 0 {
		return zone.RowKey{First: r.first, Last: r.first, Open: true}
	}
	return zone.RowKey{First: r.first, Last: r.last}
}

func (r *waitingRow) hasKeyOf(other *waitingRow) bool {
	return r.first == other.first && r.last == other.last
}

// compareWaiting orders rows by their keys, and those of a key as they fall due.
func compareWaiting(a, b waitingRow) int {
	if a.first != b.first {
		return cmp.Compare(store.Position(a.first), store.Position(b.first))
	}
	return cmp.Or(cmp.Compare(a.last, b.last), compareDue(&a, &b))
}

func compareDue(a, b *waitingRow) int {
	return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.id.file, b.id.file), cmp.Compare(a.id.order, b.id.order))
}

// ttlSteps are the limits on the TTL of a number that is going to change. Each holds while at least
// that much time is left, and the last up to the change. They are in the data, and not worked
// out for each answer, so that secondaries serve them too.
var ttlSteps = []int64{24 * 3600, 3600, 60}

// ttlLimit returns the limit now for a change at the given time, and when that limit ends.
func ttlLimit(change, now int64) (seconds uint32, until int64) {
	const minute = 60 // Steps fall on whole minutes, so that many rows share one serial.
	for _, step := range ttlSteps[:len(ttlSteps)-1] {
		if until := (change - step) / minute * minute; now < until {
			return uint32(step), until
		}
	}
	return uint32(ttlSteps[len(ttlSteps)-1]), change
}

// waitingRows yields the rows whose time has not come.
func (s *schedule) waitingRows(yield func(*waitingRow) bool) {
	for i := range s.rows {
		if s.rows[i].at > s.now && !yield(&s.rows[i]) {
			return
		}
	}
}

// nextRows yields, for each key, the first row that waits.
func (s *schedule) nextRows(yield func(*waitingRow) bool) {
	previous := new(waitingRow)
	for row := range s.waitingRows {
		if !row.hasKeyOf(previous) && !yield(row) {
			return
		}
		previous = row
	}
}

// ttlLimits yields the limit of each key that is going to change.
func (s *schedule) ttlLimits(yield func(zone.RowKey, uint32) bool) {
	for row := range s.nextRows {
		if seconds, _ := ttlLimit(row.at, s.now); !yield(row.key(), seconds) {
			return
		}
	}
}

func (s *schedule) survey() {
	s.waiting, s.next, s.alarm = 0, never, never
	for range s.waitingRows {
		s.waiting++
	}
	for row := range s.nextRows {
		_, until := ttlLimit(row.at, s.now)
		s.next, s.alarm = min(s.next, row.at), min(s.alarm, until)
	}
	if 2*s.waiting < len(s.rows) {
		s.dropApplied()
	}
}

func (s *schedule) dropApplied() {
	rows, except := make([]waitingRow, 0, s.waiting), make(map[rowID][]zone.RowKey)
	for row := range s.waitingRows {
		rows = append(rows, *row)
		if keys := s.except[row.id]; keys != nil {
			except[row.id] = keys
		}
	}
	s.rows, s.except = rows, except
}

// advance applies the rows that fall due by now, and returns the files that they are from, as in rowID.
func (e *editor) advance(now int64) (files []uint32) {
	s := &e.schedule
	var due []*waitingRow
	anyWide := false
	for row := range s.waitingRows {
		if s.next > now {
			break
		}
		if row.at <= now {
			due, anyWide = append(due, row), anyWide || row.first != row.last
		}
	}
	// The order of the keys is the quickest. It serves unless rows with different keys can replace each other.
	if e.newest && anyWide {
		slices.SortFunc(due, compareDue)
	}
	s.now = max(s.now, now)
	for _, row := range due {
		e.apply(&change{key: row.key(), records: row.records, time: stampOf(row.at), except: s.except[row.id]})
		if at, found := slices.BinarySearch(files, row.id.file); !found {
			files = slices.Insert(files, at, row.id.file)
		}
	}
	e.endFile()
	return files
}
