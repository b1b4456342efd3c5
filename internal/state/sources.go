package state

import (
	"encoding/json"

	bolt "go.etcd.io/bbolt"
)

var sourcesKey = []byte("sources")

// sourcesFormat must rise if a field of Source changes its meaning.
const sourcesFormat = 1

// Source says which version of a master file or a table has been accepted.
type Source struct {
	ID       uint64 `json:"id"`             // stays when the name or the settings change
	Name     string `json:"name,omitempty"` // empty for the master file
	Settings uint64 `json:"settings"`       // a hash of those that shape its records
	Digest   uint64 `json:"digest"`         // its part of the zone's fingerprint

	// These let the guard judge a version when there is no copy to compare it with.
	Location uint64 `json:"location,omitempty"` // a hash of a table's path, or of its name in the database
	Revision uint64 `json:"revision,omitempty"` // identifies the data that it was made of
	Rows     int    `json:"rows,omitempty"`

	// These name files in the zone's folder of accepted copies. A table in PostgreSQL has none.
	Copy         string `json:"copy,omitempty"`
	PreviousCopy string `json:"previousCopy,omitempty"`
	// DueUntil is the Unix time up to which the copy's rows had fallen due and been served.
	DueUntil int64 `json:"dueUntil,omitempty"`

	Hold Hold `json:"hold,omitzero"`
}

// Hold says that a later version of a source is kept from being served. The zero value means that none is.
type Hold struct {
	Since    int64  `json:"since"`              // Unix time
	Files    uint64 `json:"files,omitempty"`    // a hash of the content of that version's files
	Reverted bool   `json:"reverted,omitempty"` // the operator has taken it back, and not the guard
}

type storedSources struct {
	Format int `json:"format"`
	// An earlier release leaves the list alone while it serves other versions. Its fingerprint then tells.
	Fingerprint uint64   `json:"fingerprint"`
	Sources     []Source `json:"sources"`
}

func putSources(meta *bolt.Bucket, sources []Source, fingerprint uint64) error {
	if sources == nil {
		return nil
	}
	encoded, err := json.Marshal(storedSources{sourcesFormat, fingerprint, sources})
	if err != nil {
		return err
	}
	return put(meta, sourcesKey, encoded)
}

// Sources returns the sources of the last version served, or nil if an earlier release served that.
func (s *Store) Sources() []Source {
	var stored storedSources
	err := s.view(func(tx *bolt.Tx) error {
		return json.Unmarshal(payload(tx.Bucket(metaBucket).Get(sourcesKey)), &stored)
	})
	served, _ := s.Served()
	if err != nil || stored.Format != sourcesFormat || stored.Fingerprint != served.Fingerprint {
		return nil
	}
	return stored.Sources
}
