package state

import (
	"errors"

	bolt "go.etcd.io/bbolt"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/zone"
)

// Transaction is all that the state file learns of one accepted version of a zone.
type Transaction struct {
	Served Served
	// Sources replaces the stored list, unless it is nil. It must be set whenever the fingerprint changes.
	Sources []Source
	// Updates has the updated records of each owner, by its name in wire form. The list may be empty.
	Updates map[string][]zone.Record
	Tables  []TableEdit
	History HistoryEdit
	Journal JournalEnd
}

// Commit returns once all of t is on disk. After an error, either nothing of t is on disk, or all
// of it may be and no further write succeeds.
func (s *Store) Commit(t Transaction) error {
	return s.update(func(tx *bolt.Tx) error {
		for _, edit := range t.Tables {
			if err := edit.apply(tx); err != nil {
				return err
			}
		}
		meta := tx.Bucket(metaBucket)
		return errors.Join(
			t.History.apply(tx),
			putUpdates(tx, t.Updates),
			putSources(meta, t.Sources, t.Served.Fingerprint),
			putJournalEnd(meta, t.Journal, t.Served),
			putRaised(meta, t.Served.Raised),
			putNumbers(meta, changedKey, uint64(t.Served.Changed)),
			putNumbers(meta, servedKey, uint64(t.Served.Serial), t.Served.Fingerprint),
		)
	})
}

func putUpdates(tx *bolt.Tx, updated map[string][]zone.Record) error {
	meta, updates := tx.Bucket(metaBucket), tx.Bucket(updatesBucket)
	var count uint64
	getNumbers(meta, countKey, &count)
	for owner, records := range updated {
		if updates.Get([]byte(owner)) != nil {
			count--
		}
		var err error
		if len(records) == 0 {
			err = updates.Delete([]byte(owner))
		} else {
			count++
			err = put(updates, []byte(owner), dnswire.AppendRecords([]byte{byType}, records...))
			err = errors.Join(err, raiseFormat(tx, formatByType))
		}
		if err != nil {
			return err
		}
	}
	return putNumbers(meta, countKey, count)
}

// Served is the last version that a zone has served.
type Served struct {
	Serial      uint32
	Fingerprint uint64 // of the files and configuration behind it
	Raised      uint32 // This part of Serial is the server's own count, in a zone on PostgreSQL.
	Changed     int64  // when the records last changed, in Unix seconds; 0 if that is not known
}

// Served returns the version of the last Commit, if anything.
func (s *Store) Served() (served Served, ok bool) {
	var serial, raised, changed uint64
	_ = s.view(func(tx *bolt.Tx) error { // the next write reports a failure
		ok = getNumbers(tx.Bucket(metaBucket), servedKey, &serial, &served.Fingerprint)
		getNumbers(tx.Bucket(metaBucket), raisedKey, &raised)
		getNumbers(tx.Bucket(metaBucket), changedKey, &changed)
		return nil
	})
	served.Serial, served.Raised, served.Changed = uint32(serial), uint32(raised), int64(changed)
	return served, ok
}

// putRaised leaves the key out of the files of all zones that have no use for it.
func putRaised(meta *bolt.Bucket, raised uint32) error {
	if raised == 0 {
		return meta.Delete(raisedKey)
	}
	return putNumbers(meta, raisedKey, uint64(raised))
}
