package authority

import (
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io/fs"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/journal"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/load/written"
	"github.com/dialtree/dialtree/internal/secondary"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/update"
	"github.com/dialtree/dialtree/internal/zone"
)

// Config describes one zone.
type Config struct {
	Origin, Suffix string // Both are in canonical form.
	File           string // the master file; without one, the zone gets an SOA and an NS of its own
	BesideSigner   bool   // The sign plugin may be what writes File, so that it is missing at first.
	Branches       []Branch
	Tables         []Table
	Reload         time.Duration // It is 0 for never.
	StateDir       string
	Journal        journal.Limits // zero for none
	Grants         []update.Grant

	Primaries []netip.AddrPort
	Key       secondary.Key

	Notified        []Peer // These get NOTIFY with exactly their keys.
	ServesTransfers bool
	ZonesBelow      []string // the origins of the other zones that take names away from this one
	TransferLimit   uint64   // It counts records, and holds for transfers in and out.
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

// Table is a number table in files, in PostgreSQL if it has an SQLName, or in the state file if it has a StateName.
type Table struct {
	// These shape the records. A change of any reads the table anew, and voids its accepted copy.
	Source    string // the path or the URL
	SQLName   string
	StateName string
	Spec      table.Spec

	Policy Policy
	Place  load.Place
}

// Policy is the settings of a table that play no part in its records.
type Policy struct {
	Name    string        // for commands, routes and metrics; unique in its zone
	Guard   *float64      // the percentage of the rows that a version may remove or change; nil for any
	MaxAge  time.Duration // 0 for none
	Writers []written.Grant
}

// InDatabase reports whether the table is in PostgreSQL.
func (t Table) InDatabase() bool { return t.SQLName != "" }

// InFiles reports whether the table's rows are read from files.
func (t Table) InFiles() bool { return t.SQLName == "" && t.StateName == "" }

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

// StatePath returns where the zone's state file is, if it has a StateDir.
func (c *Config) StatePath() string { return state.Path(c.StateDir, c.Origin) }

func (c *Config) isSecondary() bool { return len(c.Primaries) > 0 }

// FollowsDatabase reports whether any table is in PostgreSQL.
func (c *Config) FollowsDatabase() bool {
	return slices.ContainsFunc(c.Tables, Table.InDatabase)
}

// changesUnattended reports whether a table that is not in a database changes at moments that no operator picks.
func (c *Config) changesUnattended() bool {
	return slices.ContainsFunc(c.Tables, func(t Table) bool { return t.Spec.IsFeed() || t.StateName != "" })
}

// masterName is what messages call the master file.
func (c *Config) masterName() string { return cmp.Or(c.File, "a master file") }

// awaitsFile reports whether the master file is missing, but a signer may be about to write it.
func (c *Config) awaitsFile() bool {
	if !c.BesideSigner || c.File == "" || c.isSecondary() || len(c.Tables)+len(c.Grants)+len(c.Branches) > 0 {
		return false // A signed zone can have none of these.
	}
	_, err := os.Stat(c.File)
	return errors.Is(err, fs.ErrNotExist)
}

const awaitedNotice = "the file does not exist yet; the zone is served once the sign plugin has written it"

// The state file keeps the hashes below. A release that computed others
// would raise every serial, and could not fall back to the accepted copies.

// layout identifies the settings that say under which names the sources' records are served.
func (c *Config) layout() uint64 {
	labels := make([]string, len(c.Tables))
	for i, t := range c.Tables {
		labels[i] = t.Spec.Label
	}
	return hashSettings(struct {
		Suffix   string
		Branches []Branch
		Labels   []string
	}{c.Suffix, c.Branches, labels})
}

// masterSettings identifies the settings that shape the master file's records.
func (c *Config) masterSettings() uint64 { return hashSettings([]string{c.Origin, c.Suffix, c.File}) }

// tableSettings identifies the settings that shape a table's records.
func (c *Config) tableSettings(t Table) uint64 {
	paths := []string{t.Source, t.Spec.Changes}
	if t.InDatabase() {
		paths[0] = "" // A database may move, and its URL holds a password.
	}
	for _, join := range t.Spec.Joins {
		paths = append(paths, join.File)
	}
	return hashSettings(struct {
		Scope   zone.Scope
		SQLName string
		Spec    table.Spec
		Paths   []string
	}{c.scope(), t.SQLName, t.Spec, paths})
}

func hashSettings[T any](settings T) uint64 {
	encoded, _ := json.Marshal(settings) // Plain data cannot fail.
	return xxhash.Sum64(encoded)
}

// mix returns a hash of two values in their order.
func mix(first, second uint64) uint64 {
	var both [16]byte
	binary.BigEndian.PutUint64(both[:], first)
	binary.BigEndian.PutUint64(both[8:], second)
	return xxhash.Sum64(both[:])
}
