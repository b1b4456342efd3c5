package history

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/journal"
	"github.com/dialtree/dialtree/internal/naptr"
	"github.com/dialtree/dialtree/internal/resolver"
	"github.com/dialtree/dialtree/internal/zone"
)

// MaxChanges is how many changes a History lists.
const MaxChanges = 10_000

// History is the changes that have touched one number in one tree.
type History struct {
	Number  string    `json:"number"`
	Tree    string    `json:"tree"`
	Reaches time.Time `json:"reaches"` // how far back the journal goes
	Changes []Change  `json:"changes"` // oldest first
	More    bool      `json:"more,omitempty"`
}

// The kinds of Change.
const (
	KindChange   = "change"
	KindLoad     = "load"
	KindDrop     = "drop"
	KindSettings = "settings"
	KindGap      = "gap"
)

// Change is one entry of the journal, as it bears on one number.
type Change struct {
	Time   time.Time `json:"time"`
	Kind   string    `json:"kind"`
	Source string    `json:"source"`
	By     string    `json:"by"`
	Key    string    `json:"key,omitempty"` // the row or the name that changed

	// Routes are those that were served. Unless Exact is set, they are only the source's own.
	Routes
	Exact bool `json:"exact"`
	// These are what the changed row or name had. Another source may have hidden it.
	SourceBefore []string `json:"source_before"`
	SourceAfter  []string `json:"source_after"`
	// Clients has the row's routes for each client that has lines of its own.
	Clients map[string]Routes `json:"clients,omitempty"`

	Note string `json:"note,omitempty"`
}

// Routes are the URIs before and after a change, in the order in which to try them.
type Routes struct {
	Before []string `json:"before"`
	After  []string `json:"after"`
}

// Changes returns the number's history. It fails with ErrCannotTell if the number's zone has no journal.
func (a *Archive) Changes(q Question) (History, error) {
	r := newReplay(a, q)
	for {
		r.restart(time.Time{})
		present := r.lookUp(false)
		if r.widened {
			continue
		}
		if len(present.zones) == 0 {
			return History{}, fmt.Errorf("%w: no zone of the enum plugin has %s", ErrCannotTell, q.Number)
		}
		if !slices.ContainsFunc(present.zones, func(z *pastZone) bool { return z.unrecorded == nil }) {
			return History{}, fmt.Errorf("%w: %w", ErrCannotTell, present.zones[0].unrecorded)
		}
		h := r.walkBack(present)
		if !r.widened {
			return h, nil
		}
	}
}

func (r *replay) walkBack(now *lookup) History {
	h := History{Number: now.report.Number, Tree: now.report.Tree, Reaches: r.reach(), Changes: []Change{}}
	for z := r.newest(); z != nil && len(h.Changes) <= MaxChanges; z = r.newest() {
		entry, snapshot := z.peek(), z.snapshot
		z.undoNext()
		earlier := now
		if z.snapshot != snapshot {
			earlier = r.lookUp(false)
		}
		if change, touches := r.describe(z, entry, earlier, now); touches {
			h.Changes = append(h.Changes, change)
		}
		now = earlier
	}
	h.More = len(h.Changes) > MaxChanges || slices.ContainsFunc(r.zones, func(z *pastZone) bool { return z.partial })
	h.Changes = h.Changes[:min(len(h.Changes), MaxChanges)]
	slices.Reverse(h.Changes)
	return h
}

// describe returns an entry of z as a Change, and whether that touches the number.
func (r *replay) describe(z *pastZone, e *journal.Entry, earlier, later *lookup) (c Change, touches bool) {
	c = Change{
		Time: e.Time, Kind: kindOf(e.Kind), Source: e.Source.Name, By: e.By, Note: noteOf(e),
		SourceBefore: []string{}, SourceAfter: []string{},
	}
	knowsAfter := !later.tooWide && !e.Time.Before(later.exactSince()) && !e.Time.Before(z.exactSince)
	c.Exact = knowsAfter && !earlier.tooWide && e.Time.After(earlier.exactSince()) && e.Time.After(z.exactSince)
	inTree := e.Source.Role != journal.Table || e.Source.Label == r.Label
	switch e.Kind {
	case journal.Changed:
		touches = inTree && r.describeRow(&c, e) || r.describeName(&c, e, later, earlier)
	case journal.Added, journal.Loaded:
		// A load that had nothing for the number matters only if an earlier version may have had.
		hadEarlier := e.Kind == journal.Loaded && e.Time.After(z.moment.Reach)
		touches = knowsAfter && r.describeLoad(&c, z, e, later) || inTree && (hadEarlier || !knowsAfter)
	case journal.Started, journal.Resumed:
		c.Exact, touches = false, e.Note != ""
	default:
		touches = true
	}
	c.Routes = Routes{c.SourceBefore, c.SourceAfter}
	if c.Exact {
		c.Routes = Routes{earlier.uris(), later.uris()}
		touches = touches || !slices.Equal(c.Before, c.After)
	}
	return c, touches
}

func kindOf(kind journal.Kind) string {
	switch kind {
	case journal.Changed:
		return KindChange
	case journal.Added, journal.Loaded:
		return KindLoad
	case journal.Dropped:
		return KindDrop
	case journal.Rearranged:
		return KindSettings
	}
	return KindGap
}

// noteOf says in words what an entry without rows stands for.
func noteOf(e *journal.Entry) string {
	switch e.Kind {
	case journal.Added, journal.Loaded:
		return cmp.Or(e.Note, e.Source.Name+" was loaded whole")
	case journal.Dropped:
		return e.Source.Name + " was taken out of the Corefile"
	case journal.Rearranged:
		return "the Corefile changed the apex, the branches, the zones below, or the tables' order or rank"
	}
	return e.Note
}

// describeRow fills in the narrowest of the entry's rows that cover the number, and reports whether there is one.
func (r *replay) describeRow(c *Change, e *journal.Entry) bool {
	var found *journal.Row
	for i, row := range e.Rows {
		if row.Key.Covers(r.Number) && (found == nil || row.Key.Beats(found.Key)) {
			found = &e.Rows[i]
		}
	}
	if found == nil {
		return false
	}
	routesOf := func(client string) Routes {
		return Routes{
			Before: rowURIs(found.Before, e.ClientsBefore[client], r.Number),
			After:  rowURIs(found.After, e.ClientsAfter[client], r.Number),
		}
	}
	own := routesOf("")
	c.Key, c.SourceBefore, c.SourceAfter = found.Key.String(), own.Before, own.After
	c.Clients = make(map[string]Routes)
	for _, clients := range []zone.Audiences{e.ClientsBefore, e.ClientsAfter} {
		for client := range clients {
			c.Clients[client] = routesOf(client)
		}
	}
	return true
}

// describeName fills in the number's own name if the entry has it, and reports whether it does.
// Otherwise it takes a wildcard above, if that answered or it is not known what did.
func (r *replay) describeName(c *Change, e *journal.Entry, lookups ...*lookup) (found bool) {
	for _, name := range e.Names {
		owner := dnswire.NameText(name.Owner)
		parent, isWildcard := strings.CutPrefix(owner, "*.")
		for _, l := range lookups {
			domain := l.report.Domain
			isOwn := strings.EqualFold(owner, domain)
			mayAnswer := !c.Exact && isWildcard && domain != "" && dns.IsSubDomain(parent, domain)
			if !isOwn && !mayAnswer && owner != l.own.Owner {
				continue
			}
			c.Key, found = owner, true
			c.SourceBefore, c.SourceAfter = recordURIs(name.Before, r.Number), recordURIs(name.After, r.Number)
			if isOwn {
				return true
			}
		}
	}
	return found
}

// describeLoad fills in what a source had for the number once it was loaded, and reports whether it had anything.
func (r *replay) describeLoad(c *Change, z *pastZone, e *journal.Entry, loaded *lookup) bool {
	source := zone.FromMaster
	if e.Source.Role == journal.Updates {
		source = zone.FromUpdates
	}
	if e.Source.Role == journal.Table {
		source = zone.Source(slices.Index(z.moment.Tables, e.Source.ID))
	}
	at := slices.IndexFunc(loaded.own.Offers, func(offer zone.Offer) bool { return offer.Source == source })
	if at < 0 || loaded.own.Origin != z.origin || source.IsTable() != (e.Source.Role == journal.Table) {
		return false
	}
	offer := loaded.own.Offers[at]
	c.Key, c.SourceAfter = loaded.own.Owner, recordURIs(offer.Records, r.Number)
	if source.IsTable() {
		c.Key = offer.Row.String()
	}
	return true
}

// uris is never nil, so that JSON has a list.
func (l *lookup) uris() []string { return append([]string{}, resolver.URIs(l.report.Routes)...) }

func rowURIs(marked [][]byte, audience zone.Audience, number e164.Number) []string {
	var naptrs [][]byte
	for _, each := range marked {
		if data, whose := zone.CutAudience(each); whose == audience {
			naptrs = append(naptrs, data)
		}
	}
	return urisOf(naptrs, number)
}

func recordURIs(records []zone.Record, number e164.Number) []string {
	var naptrs [][]byte
	for _, record := range records {
		if record.Type == dns.TypeNAPTR {
			naptrs = append(naptrs, []byte(record.Data))
		}
	}
	return urisOf(naptrs, number)
}

// urisOf returns what the terminal rules among some NAPTRs give a number.
func urisOf(naptrs [][]byte, number e164.Number) []string {
	var rules []naptr.Rule
	for _, data := range naptrs {
		if rule, ok := naptr.FromWire(data); ok && strings.EqualFold(rule.Flags, "u") {
			rules = append(rules, rule)
		}
	}
	slices.SortStableFunc(rules, naptr.Compare)
	uris := []string{}
	for _, rule := range rules {
		if uri, err := rule.Apply(number); err == nil {
			uris = append(uris, uri)
		}
	}
	return uris
}
