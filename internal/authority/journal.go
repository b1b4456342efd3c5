package authority

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/history"
	"github.com/dialtree/dialtree/internal/journal"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file enters what the gate accepts in the journal. The review drafts the entries, outside the
// zone's lock. Plan.store appends them, and saves the journal's end in the version's transaction.

// journaling is a state file's journal, and what that knows. The zone's lock guards all but journal.
type journaling struct {
	journal *journal.Journal // nil until a plan wants one; it then stays open with the state file
	end     state.JournalEnd // as the state file has it

	// These describe the last version that the journal has been told of.
	plan         *Plan // nil for a version from before the state file was opened
	layout       uint64
	sources      []state.Source
	expiredSince time.Time
	wasOff       bool // versions have been served since, with `journal off`
}

// An edit is the share that one author has in a part, if several have made it, one after another.
type edit struct {
	by           string
	tableChanges *compare.TableChanges
	layerChanges *compare.LayerChanges
}

// drafted is a part's entries, and what they were made of.
type drafted struct {
	drafts       []*journal.Draft
	plan         *Plan
	before, next *content
}

func (d *drafted) discard() {
	for _, draft := range d.drafts {
		draft.Discard()
	}
	*d = drafted{}
}

// openJournal gives the plan its state file's journal, unless it is to have none.
func (plan *Plan) openJournal() {
	f := plan.stateFile
	if f == nil || plan.config.Journal == (journal.Limits{}) {
		return
	}
	if f.journaling.journal == nil {
		folder, end := journal.Folder(plan.config.StatePath()), f.JournalEnd()
		saved := journal.Position{Segment: end.Segment, Size: end.Size, Time: end.Time}
		f.journaling.journal = journal.Open(folder, saved, plan.config.Journal, plan.zone.log)
	}
	plan.journal = f.journaling.journal
}

func (j *journaling) close() error {
	if j.journal == nil {
		return nil
	}
	return j.journal.Close()
}

// journalSource describes a slot.
func (plan *Plan) journalSource(s *slot) journal.Source {
	switch source := plan.sourceOf(s); {
	case source.IsTable():
		table := plan.config.Tables[source]
		return journal.Source{Role: journal.Table, ID: s.id, Name: table.Policy.Name, Label: table.Spec.Label}
	case source == zone.FromUpdates:
		return journal.Source{Role: journal.Updates, Name: "updates"}
	case plan.config.isSecondary():
		return journal.Source{Role: journal.Master, Name: "primary"}
	}
	return journal.Source{Role: journal.Master, Name: cmp.Or(plan.config.File, "Corefile")}
}

// draftEntries encodes what the review has found in a proposal, unless that has been done.
func (plan *Plan) draftEntries(p *proposal) {
	for _, part := range p.parts {
		d := &part.drafted
		if plan.journal == nil || d.plan == plan && d.before == part.before && d.next == part.next {
			continue
		}
		d.discard()
		*d = drafted{plan: plan, before: part.before, next: part.next}
		edits := part.edits
		if edits == nil {
			edits = []edit{{p.by, part.tableChanges, part.layerChanges}}
		}
		source := plan.journalSource(part.slot)
		var except []string
		if part.slot == plan.master {
			except = plan.config.branchOwners() // See draftBranchOwners.
		}
		for _, e := range edits {
			switch {
			case e.tableChanges != nil:
				d.drafts = append(d.drafts, plan.journal.DraftTable(source, e.by, e.tableChanges))
			case e.layerChanges != nil:
				d.drafts = append(d.drafts, plan.journal.DraftLayer(source, e.by, plan.config.Suffix, e.layerChanges, except...))
			}
		}
	}
}

// branchOwners returns the names, in wire form, at which `branch` may add records to the master file's.
func (c *Config) branchOwners() (owners []string) {
	for _, branch := range c.Branches {
		countries := branch.CountryCodes
		if len(countries) == 0 {
			countries = append(countries, c.scope().Prefix.CountryCode())
		}
		for _, country := range countries {
			if wire, ok := dnswire.PackName(nil, country.BranchDomain(branch.Label, country.Len(), c.Suffix)); ok {
				owners = append(owners, string(wire))
			}
		}
	}
	return owners
}

// journalLayout hashes all that decides which source answers for a name, besides the sources' contents.
// It leaves out the tables for which counts is false.
func (plan *Plan) journalLayout(counts func(*slot) bool) uint64 {
	c := &plan.config
	text := fmt.Append(nil, c.Suffix, slices.Compact(slices.Sorted(slices.Values(c.ZonesBelow))))
	for _, branch := range c.Branches {
		text = fmt.Append(text, branch.Label, branch.Position, branch.CountryCodes)
	}
	for i, s := range plan.tables {
		if counts(s) {
			text = fmt.Appendf(text, "%d %q %t;", s.id, c.Tables[i].Spec.Label, c.Tables[i].Spec.Override)
		}
	}
	return xxhash.Sum64(text)
}

// knownSource returns what the journal's last version had in a slot.
func (j *journaling) knownSource(s *slot) (state.Source, bool) {
	at := slices.IndexFunc(j.sources, func(known state.Source) bool { return known.ID == s.id })
	if at < 0 {
		return state.Source{}, false
	}
	return j.sources[at], true
}

// layoutEntries returns what a plan's first version changes apart from its sources' contents.
func (plan *Plan) layoutEntries() (entries []journal.Header) {
	j := &plan.stateFile.journaling
	switch {
	case j.wasOff:
		return []journal.Header{{Kind: journal.Gap, Note: "the journal was off"}}
	case j.layout == 0:
		return nil // The journal starts here, or has noted a gap by itself.
	case j.plan == nil && !plan.isStart:
		return []journal.Header{{Kind: journal.Gap, Note: "the zone was served with another state folder"}}
	case j.plan == nil && plan.commitsAfter(nil) > j.end.Commits:
		return []journal.Header{{Kind: journal.Gap, Note: "the copy of a database had commits that were not yet served"}}
	}
	for _, known := range j.sources {
		if known.Name != "" && !slices.ContainsFunc(plan.tables, func(s *slot) bool { return s.id == known.ID }) {
			source := journal.Source{Role: journal.Table, ID: known.ID, Name: known.Name}
			entries = append(entries, journal.Header{Kind: journal.Dropped, Source: source, By: "Corefile"})
		}
	}
	isKnown := func(s *slot) bool { _, known := j.knownSource(s); return known }
	if len(entries) == 0 && plan.journalLayout(isKnown) != j.layout {
		entries = append(entries, journal.Header{Kind: journal.Rearranged, By: "Corefile"})
	}
	return entries
}

// loadEntries returns the entry, if any, for a part that could not be compared with a version before.
func (plan *Plan) loadEntries(p *proposal, part *part) []journal.Header {
	j := &plan.stateFile.journaling
	entry := journal.Header{Kind: journal.Loaded, Source: plan.journalSource(part.slot), By: p.by}
	known, isKnown := j.knownSource(part.slot)
	switch {
	case j.layout == 0:
	case isKnown && part.next.files != nil && known.Digest == part.next.digest:
		return nil // The copy is gone, as after a restore, but the files are the same.
	case !isKnown && part.slot != plan.master:
		entry.Kind = journal.Added
	}
	return []journal.Header{entry}
}

// takeDrafts returns all the entries for the version after v.
func (plan *Plan) takeDrafts(v, next *version, taken []*proposal) (drafts []*journal.Draft) {
	j := &plan.stateFile.journaling
	var plain []journal.Header
	if !j.expiredSince.IsZero() && !next.expired {
		plain = append(plain, journal.Header{
			Kind: journal.Resumed, UnknownSince: j.expiredSince, Note: "the zone had expired, and was not served",
		})
	}
	if j.plan != plan {
		plain = append(plain, plan.layoutEntries()...)
	}
	for _, p := range taken {
		plan.draftEntries(p)
		for _, part := range p.parts {
			drafts = append(drafts, part.drafted.drafts...)
			part.drafted = drafted{}
			if part.before == nil {
				plain = append(plain, plan.loadEntries(p, part)...)
			} else if part.slot == plan.master && len(plan.config.Branches) > 0 && part.differs() {
				drafts = append(drafts, plan.draftBranchOwners(v, next, p))
			}
		}
	}
	first := make([]*journal.Draft, len(plain))
	for i, header := range plain {
		first[i] = plan.journal.NewDraft(header)
	}
	return append(first, drafts...)
}

// draftBranchOwners compares the names that have records of both the master file and `branch`, as they are served.
func (plan *Plan) draftBranchOwners(v, next *version, p *proposal) *journal.Draft {
	source := plan.journalSource(plan.master)
	if v.snapshot == nil || v.snapshot.Suffix() != next.snapshot.Suffix() {
		return plan.journal.NewDraft(journal.Header{Kind: journal.Loaded, Source: source, By: p.by})
	}
	changes := compare.LayerNames(v.snapshot.Master(), next.snapshot.Master(), plan.config.branchOwners())
	return plan.journal.DraftLayer(source, p.by, plan.config.Suffix, changes)
}

// appendToJournal writes the entries that lead from v to next, and returns what the state file must say
// of the journal. The caller must then call keepInJournal or withdrawFromJournal.
func (plan *Plan) appendToJournal(v, next *version, taken []*proposal) state.JournalEnd {
	if plan.journal == nil {
		return state.JournalEnd{}
	}
	j := &plan.stateFile.journaling
	layout := j.layout
	if j.plan != plan {
		layout = plan.journalLayout(func(*slot) bool { return true })
	}
	end := plan.journal.Append(time.Now(), plan.takeDrafts(v, next, taken)...)
	if end == (journal.Position{}) {
		return state.JournalEnd{}
	}
	return state.JournalEnd{
		Segment: end.Segment, Size: end.Size, Time: end.Time, Layout: layout, Commits: plan.commitsAfter(partsOf(taken)),
	}
}

// commitsAfter counts the commits of databases that the zone has once the parts are accepted.
func (plan *Plan) commitsAfter(parts []*part) (commits uint64) {
	for _, s := range plan.tables {
		if c := cmp.Or(contentAfter(s, parts), s.served()); c != nil {
			commits += uint64(c.commits)
		}
	}
	return commits
}

// keepInJournal is for a version that is served, even if the state file could not be written.
func (plan *Plan) keepInJournal(next *version) {
	if plan.stateFile == nil {
		return
	}
	j := &plan.stateFile.journaling
	if !next.expired {
		j.expiredSince = time.Time{}
	}
	if plan.journal == nil {
		j.plan, j.wasOff = plan, j.wasOff || j.layout != 0
		j.layout = 0
		return
	}
	if j.plan != plan {
		plan.journal.SetLimits(plan.config.Journal)
		j.plan, j.layout = plan, plan.journalLayout(func(*slot) bool { return true })
		j.sources, j.wasOff = plan.listSources(nil), false
	}
	plan.journal.Commit()
}

func (plan *Plan) withdrawFromJournal() {
	if plan.journal != nil {
		plan.journal.Abort()
	}
}

// noteExpiry runs under the zone's lock when a secondary stops serving v, or serves it again.
func (plan *Plan) noteExpiry(v *version) {
	switch {
	case plan.journal == nil:
	case v.expired:
		j := &plan.stateFile.journaling
		j.expiredSince = cmp.Or(j.expiredSince, time.Now())
	default:
		plan.noteStoreFailure(plan.store(v, v, nil, state.HistoryEdit{}))
		plan.keepInJournal(v)
	}
}

// Moment returns the served version with the journal that leads up to it, or says why there is none.
func (z *Zone) Moment() (journal.Moment, error) {
	z.publishing.Lock()
	defer z.publishing.Unlock()
	v := z.current.Load()
	switch {
	case v.plan == nil:
		return journal.Moment{}, errors.New("the zone is no longer served")
	case v.plan.stateFile == nil:
		return journal.Moment{}, fmt.Errorf("%s keeps no journal; add: state DIR", v.plan.config.Origin)
	case v.plan.journal == nil:
		return journal.Moment{}, fmt.Errorf("%s has `journal off`", v.plan.config.Origin)
	case v.snapshot == nil:
		return journal.Moment{}, fmt.Errorf("%s has no data yet", v.plan.config.Origin)
	case v.expired:
		return journal.Moment{}, fmt.Errorf("%s has expired; ask again once a primary has answered", v.plan.config.Origin)
	}
	moment := journal.Moment{View: v.plan.journal.View(time.Now()), Snapshot: v.snapshot}
	for _, s := range v.plan.tables {
		moment.Tables = append(moment.Tables, s.id)
	}
	return moment, nil
}

// JournalFolder returns where the journal's files are, if the zone has any.
func (z *Zone) JournalFolder() (string, error) {
	plan := z.runningPlan()
	if plan.stateFile == nil {
		return "", errors.New("the server is starting or stopping; try again")
	}
	return journal.Folder(plan.config.StatePath()), nil
}

// SetArchive gives the zone the others of its server block, into which a number's aliases may lead.
func (z *Zone) SetArchive(archive *history.Archive) { z.archive.Store(archive) }

// Archive returns what SetArchive was last given.
func (z *Zone) Archive() (*history.Archive, error) {
	if archive := z.archive.Load(); archive != nil {
		return archive, nil
	}
	return nil, errors.New("the server is still starting, or the zone's apex can hold no numbers")
}
