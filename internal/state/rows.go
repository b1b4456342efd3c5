package state

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	bolt "go.etcd.io/bbolt"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
)

// The bucket of the tables that are written over HTTP has one bucket for each. It is made with its first table.
var tablesBucket = []byte("tables")

// Beside its rows, a table's bucket has these. A row's key has 16 octets, and these have not.
var (
	writesKey = []byte("writes")
	joinsKey  = []byte("joins")
)

const rowKeySize = 16

func rowKey(key zone.RowKey) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, uint64(key.First)), uint64(key.Last))
}

// Writes says how far a written table has come.
type Writes struct {
	Count uint64 // of the transactions that have changed its rows
	Last  int64  // the Unix time of the last
}

// TableEdit is a change to a written table. Only its user knows the content of the rows and the joined files.
type TableEdit struct {
	Name   string
	Rows   []RowEdit
	Writes Writes // stored if there are Rows
	Joins  []byte // nil to keep those that are stored
}

// RowEdit stores a row, or deletes it if Data is nil.
type RowEdit struct {
	Key  zone.RowKey
	Data []byte
}

func (e TableEdit) apply(tx *bolt.Tx) error {
	tables, err := tx.CreateBucketIfNotExists(tablesBucket)
	if err != nil {
		return err
	}
	bucket, err := tables.CreateBucketIfNotExists(seal(nil, []byte(e.Name)))
	if err == nil && e.Joins != nil {
		err = put(bucket, joinsKey, e.Joins)
	}
	if err != nil || len(e.Rows) == 0 {
		return err
	}
	// bbolt moves the rest of a page for each key, unless the keys come in order.
	rows := slices.Clone(e.Rows)
	slices.SortStableFunc(rows, func(a, b RowEdit) int { return a.Key.Compare(b.Key) })
	for _, row := range rows {
		if row.Data == nil {
			err = bucket.Delete(rowKey(row.Key))
		} else {
			err = put(bucket, rowKey(row.Key), row.Data)
		}
		if err != nil {
			return err
		}
	}
	// An earlier release would start without these rows, and must refuse the file.
	return errors.Join(raiseFormat(tx, formatWritten),
		putNumbers(bucket, writesKey, e.Writes.Count, uint64(e.Writes.Last)))
}

// WrittenTable is a table whose rows the state file keeps. A table that has never been written is empty.
type WrittenTable struct {
	store *Store
	name  []byte
}

// WrittenTable returns the table with a name.
func (s *Store) WrittenTable(name string) WrittenTable {
	return WrittenTable{s, seal(nil, []byte(name))}
}

func (t WrittenTable) view(read func(*bolt.Bucket) error) error {
	return t.store.view(func(tx *bolt.Tx) error {
		if tables := tx.Bucket(tablesBucket); tables != nil && tables.Bucket(t.name) != nil {
			return read(tables.Bucket(t.name))
		}
		return nil
	})
}

func readWrites(bucket *bolt.Bucket) (writes Writes) {
	var last uint64
	getNumbers(bucket, writesKey, &writes.Count, &last)
	writes.Last = int64(last)
	return writes
}

// Writes returns how far the table has come.
func (t WrittenTable) Writes() (writes Writes, err error) {
	err = t.view(func(bucket *bolt.Bucket) error {
		writes = readWrites(bucket)
		return nil
	})
	return writes, err
}

// Joins returns what the last TableEdit with Joins had.
func (t WrittenTable) Joins() (joins []byte, err error) {
	err = t.view(func(bucket *bolt.Bucket) error {
		joins = bytes.Clone(payload(bucket.Get(joinsKey)))
		return nil
	})
	return joins, err
}

// Row returns a row's data, or nil if there is no such row.
func (t WrittenTable) Row(key zone.RowKey) (data []byte, err error) {
	err = t.view(func(bucket *bolt.Bucket) error {
		if sealed := bucket.Get(rowKey(key)); sealed != nil {
			data = bytes.Clone(payload(sealed))
		}
		return nil
	})
	return data, err
}

// Scan gives each row from a number on to visit, in order, until that returns false. The data is valid
// during the call. All rows are those of one moment, whose Writes Scan returns.
func (t WrittenTable) Scan(
	start e164.Number, visit func(key zone.RowKey, data []byte) bool,
) (writes Writes, err error) {
	err = t.view(func(bucket *bolt.Bucket) error {
		if start == 0 {
			defer releaseMapping(bucket.Tx())
		}
		writes = readWrites(bucket)
		cursor := bucket.Cursor()
		for key, sealed := cursor.Seek(rowKey(zone.RowKey{First: start})); key != nil; key, sealed = cursor.Next() {
			if len(key) != rowKeySize {
				continue
			}
			first, last := e164.Number(binary.BigEndian.Uint64(key)), e164.Number(binary.BigEndian.Uint64(key[8:]))
			if !visit(zone.RowKey{First: first, Last: last}, payload(sealed)) {
				break
			}
		}
		return nil
	})
	return writes, err
}
