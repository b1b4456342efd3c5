// Package authority runs a zone: it loads the sources, follows their changes,
// takes updates, keeps the serial and the history, and publishes snapshots.
package authority

import (
	"encoding/json"
	"net/netip"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/secondary"
	"github.com/dialtree/dialtree/internal/update"
)

// Config describes one zone.
type Config struct {
	Origin, Suffix string // in canonical form
	File         string
	Branches     []Branch
	Tables       []Table
	Reload       time.Duration // 0 for never
	StateDir     string
	Grants       []update.Grant

	Primaries []netip.AddrPort
	Key       secondary.Key

	ServesTransfers bool
	TransferLimit   uint64 // of records, in and out
}

// Place is a line of the configuration, for messages.
type Place struct {
	File string
	Line int
}

// Branch asks for branch location records.
type Branch struct {
	Label        string
	Position     int
	CountryCodes []e164.Number // if none, the zone's own
	Place        Place         `json:"-"`
}

// Table is a number table in a file or, if it has a Name, in PostgreSQL.
type Table struct {
	Source string `json:"-"` // the path or URL
	Name   string
	Spec   table.Spec
	Place  Place `json:"-"`
}

// WithoutPlaces returns a copy without the places, to compare settings by.
func (c *Config) WithoutPlaces() Config {
	bare := *c
	bare.Branches, bare.Tables = slices.Clone(c.Branches), slices.Clone(c.Tables)
	for i := range bare.Branches {
		bare.Branches[i].Place = Place{}
	}
	for i := range bare.Tables {
		bare.Tables[i].Place = Place{}
	}
	return bare
}

func (c *Config) isSecondary() bool { return len(c.Primaries) > 0 }

// FollowsDatabase reports whether any table is in PostgreSQL.
func (c *Config) FollowsDatabase() bool {
	return slices.ContainsFunc(c.Tables, func(t Table) bool { return t.Name != "" })
}

// digest covers the settings that shape the served records, and not where files lie.
func (c *Config) digest() uint64 {
	shape, _ := json.Marshal(struct { // plain data cannot fail
		Suffix   string `json:"Apex"`
		Branches []Branch
		Tables   []Table
	}{c.Suffix, c.Branches, c.Tables})
	return xxhash.Sum64(shape)
}
