package authority

import (
	"bytes"
	"encoding/json"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/secondary"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/update"
)

// Config describes one zone.
type Config struct {
	Origin, Suffix string // Both are in canonical form.
	File           string
	BesideSigner   bool // The sign plugin may be what writes File, so that it is missing at first.
	Branches       []Branch
	Tables         []Table
	Reload         time.Duration // It is 0 for never.
	StateDir       string
	Grants         []update.Grant

	Primaries []netip.AddrPort
	Key       secondary.Key

	Notified        []Peer // These get NOTIFY with exactly their keys.
	ServesTransfers bool
	TransferLimit   uint64 // It counts records, and holds for transfers in and out.
}

// Peer is another name server, and the key for messages to it.
type Peer struct {
	Address netip.AddrPort
	Key     secondary.Key
}

// Branch asks for branch location records.
type Branch struct {
	Label        string
	Position     int
	CountryCodes []e164.Number // Without any, the zone's own is meant.
	Place        load.Place    `json:"-"`
}

// Table is a number table in a file or, if it has a Name, in PostgreSQL.
type Table struct {
	Source string `json:"-"` // It is the path or the URL.
	Name   string
	Spec   table.Spec
	Place  load.Place `json:"-"`
}

// InDatabase reports whether the table is in PostgreSQL.
func (t Table) InDatabase() bool { return t.Name != "" }

func (t Table) withoutPlace() Table {
	t.Place = load.Place{}
	return t
}

// Equal reports whether two zones are configured alike, on whichever lines of the Corefile.
func (c *Config) Equal(other *Config) bool {
	return c.Origin == other.Origin && reflect.DeepEqual(c.withoutPlaces(), other.withoutPlaces())
}

func (c *Config) withoutPlaces() Config {
	bare := *c
	bare.Branches = slices.Clone(c.Branches)
	for i := range bare.Branches {
		bare.Branches[i].Place = load.Place{}
	}
	bare.Tables = slices.Clone(c.Tables)
	for i, t := range bare.Tables {
		bare.Tables[i] = t.withoutPlace()
	}
	return bare
}

func (c *Config) statePath() string { return state.Path(c.StateDir, c.Origin) }

func (c *Config) isSecondary() bool { return len(c.Primaries) > 0 }

// FollowsDatabase reports whether any table is in PostgreSQL.
func (c *Config) FollowsDatabase() bool {
	return slices.ContainsFunc(c.Tables, Table.InDatabase)
}

// digest covers the settings that shape the served records, and not where files lie.
func (c *Config) digest() uint64 {
	shape, _ := json.Marshal(struct { // Plain data cannot fail.
		Suffix   string `json:"Apex"`
		Branches []Branch
		Tables   []Table
	}{c.Suffix, c.Branches, c.Tables})
	// Earlier releases made another regexp of {digits}. Secondaries get this one only if the serial rises.
	if bytes.Contains(bytes.ToLower(shape), []byte("{digits}")) {
		shape = append(shape, "optional plus"...)
	}
	return xxhash.Sum64(shape)
}
