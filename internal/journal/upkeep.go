package journal

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"time"
)

// This file is the work that no change waits for: finished segments are put on disk,
// verified and indexed, and the oldest are deleted.

func (j *Journal) wakeUpkeep() {
	select {
	case j.wake <- struct{}{}:
	default:
	}
}

func (j *Journal) keepUp() {
	defer j.syncFinished()
	for {
		if j.inUse.Load() {
			j.expire(time.Now())
		}
		if j.checkNext() {
			j.wakeUpkeep() // There may be more.
		}
		select {
		case <-j.wake:
		case <-time.After(min(max(j.limits.Load().Age/minSegments, time.Second), time.Hour)):
		case <-j.closing:
			return
		}
	}
}

// finished returns a copy of all segments but the last.
func (j *Journal) finished() []segment {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Clone(j.segments[:max(len(j.segments)-1, 0)])
}

func (j *Journal) syncFinished() {
	for _, s := range j.finished() {
		if !s.checked {
			_ = syncFile(s.path(j.folder)) // The next start verifies it.
		}
	}
}

// expire deletes the oldest segments while the journal is too large, and those whose entries are all too old.
func (j *Journal) expire(now time.Time) {
	limits := j.limits.Load()
	oldest := now.Add(-limits.Age).UnixMicro()
	j.mu.Lock()
	var size int64
	keep := max(len(j.segments)-1, 0)
	for ; keep > 0; keep-- {
		size += j.segments[keep-1].diskSize()
		if size > limits.finishedSize() || j.segments[keep].begun < oldest {
			break
		}
	}
	expired := slices.Clone(j.segments[:keep])
	j.segments = slices.Delete(j.segments, 0, keep)
	j.mu.Unlock()
	for _, s := range expired {
		if err := s.remove(j.folder); err != nil {
			j.log.Warning(fmt.Sprintf("cannot delete an old part of the journal: %v", err))
		}
	}
}

// checkNext checks the newest finished segment that has not been checked, and reports whether there was one.
func (j *Journal) checkNext() bool {
	for _, s := range slices.Backward(j.finished()) {
		if s.checked {
			continue
		}
		err := j.check(&s)
		switch {
		case errors.Is(err, errDamaged):
			j.log.Warning(fmt.Sprintf("%s: this file of the journal is damaged, so histories may lack changes from "+
				"after %s; they say where", s.path(j.folder), timeOf(s.begun).Format(time.RFC3339)))
		case err != nil:
			j.log.Warning(fmt.Sprintf("cannot finish a file of the journal: %v", err))
		}
		s.checked = true
		j.mu.Lock()
		if at := slices.IndexFunc(j.segments, func(old segment) bool { return old.number == s.number }); at >= 0 {
			j.segments[at] = s
		}
		j.mu.Unlock()
		return true
	}
	return false
}

// check verifies a finished segment and its index, and writes the index if it is missing or damaged.
func (j *Journal) check(s *segment) error {
	if info, err := os.Stat(s.indexPath(j.folder)); err == nil {
		s.indexSize = info.Size()
	}
	frames, ended := s.readFrames(j.folder)
	if !ended || slices.ContainsFunc(frames, func(f placedFrame) bool { return f.frame == nil }) {
		s.postings, s.inMemory = nil, false
		return errDamaged
	}
	if err := syncFile(s.path(j.folder)); err != nil {
		return err
	}
	postings := s.postings
	if !s.inMemory {
		if verifyIndex(s.indexPath(j.folder), s.size) == nil {
			return nil
		}
		var err error
		if postings, err = postingsOf(frames); err != nil {
			return err
		}
	}
	index := encodeIndex(postings, s.size)
	draft, err := writeDraftFile(j.folder, index)
	if err != nil {
		return err
	}
	if err := os.Rename(draft, s.indexPath(j.folder)); err != nil {
		return errors.Join(err, os.Remove(draft))
	}
	s.postings, s.inMemory, s.indexSize = nil, false, int64(len(index))
	return nil
}
