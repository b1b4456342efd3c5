package table

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/logs"
)

// This file picks a table's files from its folder, and puts them in order.

// Dated says how the names of a table's files give their times.
type Dated struct {
	Layout   string // as for Effective
	TimeZone string // "" for UTC
}

// A listing is the files of a table, in the order in which they are read.
type listing struct {
	dump, changes []string

	// These are for `dated`.
	times    map[string]int64 // of the files whose names have one
	undated  []string         // files of changes whose names have none
	outdated int              // files of changes from before the dump
}

// listFiles reports to job a dump that cannot be told, and adds the globs to its Files.
func (s Spec) listFiles(job *load.Job, path string) listing {
	l := listing{dump: []string{path}}
	if load.IsGlob(path) {
		l.dump = slices.DeleteFunc(job.Glob(path), s.joins)
	}
	if s.Changes != "" {
		// Their glob may well match the dump too.
		l.changes = slices.DeleteFunc(job.Glob(s.Changes), func(file string) bool {
			return slices.Contains(l.dump, file) || s.joins(file)
		})
	}
	if s.Dated.Layout != "" {
		l.pickByTime(job, s.Dated, load.IsGlob(path))
	}
	return l
}

func (s Spec) joins(path string) bool {
	return slices.ContainsFunc(s.Joins, func(join Join) bool { return filepath.Clean(join.File) == path })
}

// pickByTime keeps the newest dump and the changes from its time on. A dump with a fixed
// name needs no time, and all changes then count.
func (l *listing) pickByTime(job *load.Job, dated Dated, dumpIsGlob bool) {
	names, _ := parseNameTime(dated.Layout, dated.TimeZone) // The Corefile's parser has checked both.
	l.times = make(map[string]int64)
	for _, file := range slices.Concat(l.dump, l.changes) {
		if at, ok := names.find(filepath.Base(file)); ok {
			l.times[file] = at
		}
	}
	var dumpTime int64
	for _, file := range l.dump {
		if _, ok := l.times[file]; !ok && dumpIsGlob {
			dated.refuse(job, file)
		}
		dumpTime = max(dumpTime, l.times[file])
	}
	l.dump = slices.DeleteFunc(l.dump, func(file string) bool { return l.times[file] < dumpTime })
	l.changes = slices.DeleteFunc(l.changes, func(file string) bool {
		at, ok := l.times[file]
		if !ok {
			l.undated = append(l.undated, file)
		} else if at < dumpTime {
			l.outdated++
		}
		return !ok || at < dumpTime
	})
	slices.SortStableFunc(l.changes, func(a, b string) int { return cmp.Compare(l.times[a], l.times[b]) })
}

func (d Dated) refuse(job *load.Job, file string) {
	job.Faultf(file, 0, "the name has no time in the layout %s of `dated`, so the file has no place in the order; "+
		"rename it, or keep it out of the glob", d.Layout)
}

// timeOf returns the time in a file's name under `dated`, and else that of its last edit.
func (l *listing) timeOf(file load.File) time.Time {
	if at, ok := l.times[file.Path]; ok {
		return time.Unix(at, 0)
	}
	return file.Modified()
}

// tellOfDump says which dump has been picked by its time, and what that leaves out.
func (l *listing) tellOfDump(job *load.Job, now time.Time) {
	const margin = 48 * time.Hour // A file may be named for the day on which it takes effect.
	at, ok := l.times[l.dump[0]]
	if ok && time.Unix(at, 0).After(now.Add(margin)) {
		job.Warnf(l.dump[0], 0, "the name gives the time %s, so every dump and change until then is ignored; "+
			"check the name, and the layout in `dated`", formatTime(at))
	}
	if l.outdated > 0 && job.Progress != nil {
		job.Progress(logs.Printable(fmt.Sprintf("%s: ignoring the files of changes from before this dump (%d)",
			l.dump[0], l.outdated)))
	}
}
