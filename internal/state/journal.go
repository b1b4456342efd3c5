package state

import (
	bolt "go.etcd.io/bbolt"
)

var journalKey = []byte("journal")

// JournalEnd says where the zone's journal ended when a version was stored.
// The zero value means that the journal lacks that version.
type JournalEnd struct {
	Segment    uint64
	Size, Time int64
	Layout     uint64 // a hash of the settings that place and rank the sources
	Commits    uint64 // how many commits of databases the version has
}

// putJournalEnd stores the served version with it. An earlier release leaves the key alone
// while it serves other versions, and that then shows.
func putJournalEnd(meta *bolt.Bucket, end JournalEnd, served Served) error {
	if end == (JournalEnd{}) {
		return meta.Delete(journalKey)
	}
	return putNumbers(meta, journalKey, end.Segment, uint64(end.Size), uint64(end.Time), end.Layout, end.Commits,
		uint64(served.Serial), served.Fingerprint)
}

// JournalEnd returns that of the last Commit, or zero if an earlier release has served another version since.
func (s *Store) JournalEnd() (end JournalEnd) {
	var size, time, serial, fingerprint uint64
	_ = s.view(func(tx *bolt.Tx) error { // The next write reports a failure.
		getNumbers(tx.Bucket(metaBucket), journalKey, &end.Segment, &size, &time, &end.Layout, &end.Commits,
			&serial, &fingerprint)
		return nil
	})
	if served, _ := s.Served(); uint64(served.Serial) != serial || served.Fingerprint != fingerprint {
		return JournalEnd{}
	}
	end.Size, end.Time = int64(size), int64(time)
	return end
}
