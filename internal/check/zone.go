package check

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/master"
	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/survey"
	"github.com/dialtree/dialtree/internal/zone"
)

// Zone is a loaded zone, and the names of what it was loaded from.
type Zone struct {
	Snapshot *zone.Snapshot
	Master   string   // the path of the master file; "" if there is none
	Tables   []string // for each table of Snapshot, in order, a name that is fit to print
	// Specs says how to read the tables that are files, by their index in Tables.
	Specs map[int]table.Spec
	// LiveLabels are those of the trees that get numbers while a server runs: by updates, over HTTP or from a database.
	LiveLabels []string
}

// Zones adds the counts of zones that are served together, and warns of what in
// them breaks calls silently. It passes over a Zone without a Snapshot.
func (r *Report) Zones(zones []Zone) {
	c := &checker{byKind: make(map[kind]*warning)}
	sources := make(map[string]zone.Provider)
	for _, z := range zones {
		if z.Snapshot != nil {
			c.zones = append(c.zones, &surveyed{Zone: z})
			sources[z.Snapshot.Origin()] = z.Snapshot
		}
	}
	c.catalog = zone.NewCatalog(sources)
	origins := slices.Collect(maps.Keys(sources))
	for _, z := range c.zones {
		z.Survey = survey.Take(z.Snapshot, origins, func(group survey.Group) { c.checkAnswer(z, group) })
		c.checkHidden(z)
		c.checkLostServices(z)
		c.checkWildcards(z)
		c.noteDenials(z)
	}
	c.checkBranches()
	for _, z := range c.zones {
		counts := c.counts(z)
		counts.Clients = c.clientCounts(z, origins)
		r.Counts = append(r.Counts, counts)
		z.report(r)
	}
}

type checker struct {
	zones   []*surveyed
	catalog *zone.Catalog
	byKind  map[kind]*warning
	located map[string]bool // the labels that have a BLR anywhere
}

type surveyed struct {
	Zone
	survey.Survey
	warnings []*warning
}

// A kind is what the cases that make one warning share.
type kind struct {
	zone  *surveyed
	table int
	topic string
}

// A warning tells of the first case of a kind, and counts them all.
type warning struct {
	at      survey.Location
	blames  func(master.Record) bool // picks the line among those of at.Name; may be nil
	row     row                      // of a table in a file
	message string
	count   uint64
	unit    string // in the plural
	isNote  bool
}

// warn counts cases. Only for the first of a kind does it call describe.
func (c *checker) warn(z *surveyed, at survey.Location, topic string, count uint64, describe func() warning) {
	k := kind{z, at.Table, topic}
	if c.byKind[k] == nil {
		w := describe()
		w.at = at
		c.byKind[k], z.warnings = &w, append(z.warnings, &w)
	}
	c.byKind[k].count += count
}

// report finds the lines of all the zone's warnings in one pass over each of its files.
func (z *surveyed) report(r *Report) {
	var names []string
	for _, w := range z.warnings {
		if w.at.Table == survey.NoTable && z.Master != "" {
			names = append(names, w.at.Name)
		}
	}
	found := master.Find(context.Background(), z.Master, z.Snapshot.Origin(), z.Snapshot.Suffix(), names)
	for index := range z.Specs {
		z.findRows(index)
	}
	job := r.Job()
	for _, w := range z.warnings {
		at := load.Place{File: cmp.Or(w.row.File, z.source(w.at.Table)), Line: w.row.Line}
		if records := found[w.at.Name]; len(records) > 0 && w.at.Table == survey.NoTable {
			at = records[0].Place
			if w.blames != nil {
				at = records[max(slices.IndexFunc(records, w.blames), 0)].Place
			}
		}
		if w.count > 1 {
			w.message += fmt.Sprintf(" (%s %s in all)", Grouped(w.count), w.unit)
		}
		if w.isNote {
			r.note(at, w.message)
		} else {
			job.Warnf(at.File, at.Line, "%s", w.message)
		}
	}
}

func (z *surveyed) source(index int) string {
	if index != survey.NoTable && index < len(z.Tables) {
		return z.Tables[index]
	}
	return cmp.Or(z.Master, z.Snapshot.Origin())
}

func (c *checker) counts(z *surveyed) ZoneCounts {
	counts := ZoneCounts{Origin: z.Snapshot.Origin(), Serial: z.Snapshot.Serial(), Trees: []TreeCounts{}}
	for _, label := range slices.Sorted(maps.Keys(z.Tallies)) {
		if t := z.Tallies[label]; label == "" || c.isBranch(label) || t.Numbers+t.Prefixes+t.Wildcards > 0 {
			counts.Trees = append(counts.Trees, TreeCounts{label, t.Numbers, t.Prefixes, t.Wildcards, t.Cuts})
		}
	}
	return counts
}

func (c *checker) checkHidden(z *surveyed) {
	for _, hidden := range z.Hidden {
		if c.childHasIt(z, hidden) {
			continue
		}
		c.warn(z, hidden.First, "hidden", hidden.Count, func() warning {
			cut := map[uint16]string{dns.TypeNS: "delegation", dns.TypeDNAME: "DNAME", dns.TypeSOA: "zone"}[hidden.Type]
			return warning{unit: "hidden", message: fmt.Sprintf(
				"%s is never answered from here, because the %s %s hides it; "+
					"move it to the zone that answers there, or remove the %[2]s",
				subject(hidden.First), cut, hidden.Cut)}
		})
	}
}

// childHasIt reports whether a zone below z answers with the hidden rules: it reads
// the same table, or it repeats the one hidden name, as it must a BLR.
func (c *checker) childHasIt(z *surveyed, hidden survey.Hidden) bool {
	at := hidden.First
	child, _ := c.catalog.Find(at.Name)
	if child == z.Snapshot || len(c.catalog.Query(at.Name, dns.TypeNAPTR).Answer) == 0 {
		return false
	}
	return hidden.Count == 1 || slices.ContainsFunc(c.zones, func(other *surveyed) bool {
		return other.Snapshot == child && slices.Contains(other.Tables, z.source(at.Table))
	})
}

func (c *checker) checkWildcards(z *surveyed) {
	for _, wildcard := range z.Wildcards {
		hole, blocker, found := survey.Hole(z.Snapshot, wildcard)
		if !found {
			continue
		}
		c.warn(z, wildcard, "hole", 1, func() warning {
			name := z.Snapshot.NameOf(zone.Tree{Label: wildcard.Label, Position: wildcard.Position}, hole)
			outcome := "an empty answer"
			if c.catalog.Query(name.String(), dns.TypeNAPTR).Rcode == dns.RcodeNameError {
				outcome = "NXDOMAIN"
			}
			return warning{unit: "wildcards", message: fmt.Sprintf(
				"the wildcard %s has a hole: %s gets %s, because %s exists, by its records or those below it, "+
					"and a wildcard "+
					"never reaches past a name that exists (RFC 4592); put the block in a `numbers` table, which has no holes",
				wildcard.Name, hole, outcome, blocker)}
		})
	}
}

// subject names a location as an operator would.
func subject(at survey.Location) string {
	switch {
	case at.Name[0] == '*' || at.Number.Len() == at.Position:
		return at.Name
	case at.Label == "":
		return at.Number.String()
	}
	return fmt.Sprintf("%s in the branch %s", at.Number, at.Label)
}

// Grouped writes n with commas between its thousands.
func Grouped(n uint64) string {
	text := strconv.FormatUint(n, 10)
	for at := len(text) - 3; at > 0; at -= 3 {
		text = text[:at] + "," + text[at:]
	}
	return text
}
