package table

import (
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/zone"
)

// Version is a table as its files give it at one moment, with the rows that wait for their time.
// It never changes, so any number of goroutines may use it.
type Version struct {
	content
	dump, changes []string   // the paths, in the order in which they were read
	files         load.Files // those, and the joined files
	time          time.Time

	leftOut []string
	why     error
	by      string
}

// Table returns the rows that are in force.
func (v *Version) Table() *zone.Table { return v.table }

// At returns the Version at a later time. That is v itself unless a row has fallen due or a TTL limit has changed.
func (v *Version) At(now time.Time) *Version {
	if now.Unix() < v.schedule.alarm {
		return v
	}
	e := newEditor(v.content)
	next := *v
	next.by = v.namesOf(e.advance(now.Unix()))
	next.content = e.finish()
	return &next
}

// Pending counts the rows whose time has not come, and returns the time of the first.
func (v *Version) Pending() (rows int, next time.Time) {
	if v.schedule.waiting == 0 {
		return 0, time.Time{}
	}
	return v.schedule.waiting, time.Unix(v.schedule.next, 0).UTC()
}

// Files returns the joined files, the dump and the applied files of changes, as they were when they were read.
func (v *Version) Files() load.Files { return v.files }

// LeftOut returns a faulty file of changes and those that wait behind it, with the faults.
// Under `dated` it also has the files of changes whose names give no time.
func (v *Version) LeftOut() (files []string, why error) { return v.leftOut, v.why }

// By names the files that made v differ from the Version that it came from. After At, those are
// the files whose rows have fallen due. It is "" if no row has changed.
func (v *Version) By() string { return v.by }

// Time returns the time of the newest among the dump and the applied changes. Under `dated` that is
// the time in its name. A joined file does not count, since an edit there makes no feed fresher.
func (v *Version) Time() time.Time { return v.time }

// namesOf takes the numbers of files, as in rowID.
func (v *Version) namesOf(files []uint32) string {
	var paths []string
	for _, file := range files {
		if file == 0 {
			paths = append(paths, v.dump...)
		} else {
			paths = append(paths, v.changes[file-1])
		}
	}
	return listNames(paths)
}

// listNames gives the first few names and the last, without their folders.
func listNames(paths []string) string {
	const listed = 4
	var names []string
	for i, path := range paths {
		if i < listed || i == len(paths)-1 {
			names = append(names, filepath.Base(path))
		} else if i == listed {
			names = append(names, fmt.Sprintf("%d more", len(paths)-listed-1))
		}
	}
	return strings.Join(names, ", ")
}

// StepsUntil counts the seconds up to now at which At may give another table than the second before.
func (v *Version) StepsUntil(now time.Time) int {
	seconds := make(map[int64]bool)
	for row := range v.schedule.waitingRows {
		for at := v.schedule.now; at < row.at; {
			if _, at = ttlLimit(row.at, at); at > now.Unix() {
				break
			}
			seconds[at] = true
		}
	}
	return len(seconds)
}
