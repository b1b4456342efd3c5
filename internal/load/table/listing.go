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
		l.changes = slices.DeleteFunc(job.Glob(s.Changes), s.joins)
		s.partSharedMatches(job, path, &l)
	}
	if s.Dated.Layout != "" {
		l.pickByTime(job, s.Dated, load.IsGlob(path))
	}
	return l
}

// partSharedMatches decides about the files that match both the table's path and `changes`.
// They are the dump, since `changes *.csv` may well match that too. But under `dated` the newest file of
// changes would then replace the whole table, so there they are changes unless that glob covers all dumps.
func (s Spec) partSharedMatches(job *load.Job, path string, l *listing) {
	coversDumps, _ := filepath.Match(filepath.Clean(s.Changes), filepath.Clean(path))
	if s.Dated.Layout == "" || !load.IsGlob(path) || coversDumps {
		l.changes = without(l.changes, l.dump)
		return
	}
	matches := len(l.dump)
	if l.dump = without(l.dump, l.changes); matches > 0 && len(l.dump) == 0 {
		job.Faultf(path, 0, "every file that matches is also one of `changes`, so there is no dump; "+
			"add one, or write globs that tell the two apart")
	}
}

// without removes others from files, in place.
func without(files, others []string) []string {
	isOther := make(map[string]bool, len(others))
	for _, file := range others {
		isOther[file] = true
	}
	return slices.DeleteFunc(files, func(file string) bool { return isOther[file] })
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

// isPostdated reports whether the time in a file's name is too far ahead to be meant.
func (l *listing) isPostdated(path string, now time.Time) bool {
	const margin = 48 * time.Hour // A file may be named for the day on which it takes effect.
	at, ok := l.times[path]
	return ok && time.Unix(at, 0).After(now.Add(margin))
}

// warnIfPostdated takes what such a time does to the other files.
func (l *listing) warnIfPostdated(job *load.Job, path string, now time.Time, effect string) {
	if l.isPostdated(path, now) {
		job.Warnf(path, 0, "the name gives the time %s, so %s; check the name, and the layout in `dated`",
			formatTime(l.times[path]), effect)
	}
}

// timeOf returns the time in a file's name under `dated`, and else that of its last edit.
// A mistyped year does not count, since it would keep `max_age` from ever noticing that the feed has stopped.
func (l *listing) timeOf(file load.File, now time.Time) time.Time {
	if at, ok := l.times[file.Path]; ok && !l.isPostdated(file.Path, now) {
		return time.Unix(at, 0)
	}
	return file.Modified()
}

// tellOfDump says which dump has been picked by its time, and what that leaves out.
func (l *listing) tellOfDump(job *load.Job, now time.Time) {
	l.warnIfPostdated(job, l.dump[0], now, "every dump and change until then is ignored")
	if l.outdated > 0 && job.Progress != nil {
		job.Progress(logs.Printable(fmt.Sprintf("%s: ignoring the files of changes from before this dump (%d)",
			l.dump[0], l.outdated)))
	}
}
