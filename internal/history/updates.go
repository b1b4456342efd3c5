package history

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/journal"
	"github.com/dialtree/dialtree/internal/zone"
)

// updatesPerPage is how many names a page has. It has more if its last number is in further trees.
const updatesPerPage = 1000

// UpdatePage lists accepted RFC 2136 updates that are in force, in the order of their numbers.
type UpdatePage struct {
	Updates []Update `json:"updates"`
	Next    string   `json:"next,omitempty"` // the number after which the next page starts
}

// Update is what updates have left at one name.
type Update struct {
	Number  string   `json:"number"`
	Tree    string   `json:"tree"`
	Name    string   `json:"name"`
	Zone    string   `json:"zone"`
	Records []string `json:"records"`
	Routes  []string `json:"routes"`
	Deleted []string `json:"deleted,omitempty"` // the types that are deleted from the master file
	// Time and By are those of the last update of the name, if the journal still has it.
	Time time.Time `json:"time,omitzero"`
	By   string    `json:"by,omitempty"`
}

type updatedName struct {
	zone.Entry
	snapshot *zone.Snapshot
}

// Updates returns one page of the updates, for numbers that start with prefix and come after after.
func (a *Archive) Updates(prefix, after e164.Number) UpdatePage {
	var names []updatedName
	journals := make(map[string]*journal.View)
	for origin, s := range a.Catalog.Zones {
		if moment, err := a.Moment(origin); err == nil {
			s, journals[origin] = moment.Snapshot, moment.View
		}
		if s == nil {
			continue
		}
		// One more may be that of after, and another shows that there is a next page.
		for _, entry := range s.UpdatedFrom(max(prefix, after), updatesPerPage+2) {
			if entry.Number > after && entry.Number.HasPrefix(prefix) {
				names = append(names, updatedName{entry, s})
			}
		}
	}
	slices.SortFunc(names, func(a, b updatedName) int {
		return cmp.Or(cmp.Compare(a.Number, b.Number), cmp.Compare(a.Label, b.Label), cmp.Compare(a.Name, b.Name))
	})
	names = slices.Compact(names)

	page := UpdatePage{Updates: []Update{}}
	var numbers []e164.Number
	for i, name := range names {
		if i >= updatesPerPage && name.Number != names[i-1].Number {
			page.Next = names[i-1].Number.String()
			break
		}
		page.Updates, numbers = append(page.Updates, name.describe()), append(numbers, name.Number)
	}
	for origin, view := range journals {
		page.addAuthors(origin, view, journal.Keys{}.With(numbers...))
	}
	return page
}

func (n updatedName) describe() Update {
	records := n.snapshot.Updates().Records(n.Name)
	u := Update{
		Number: n.Number.String(), Tree: cmp.Or(n.Label, userTree), Name: n.Name, Zone: n.snapshot.Origin(),
		Records: []string{}, Routes: recordURIs(records, n.Number),
	}
	for _, record := range records {
		if rrtype, isMask := zone.MaskedType(record); isMask {
			u.Deleted = append(u.Deleted, dns.Type(rrtype).String())
		} else {
			u.Records = append(u.Records, strings.ReplaceAll(record.RR().String(), "\t", " "))
		}
	}
	return u
}

// addAuthors fills in Time and By for the page's names in one zone.
func (p *UpdatePage) addAuthors(origin string, view *journal.View, keys journal.Keys) {
	open := make(map[string]*Update)
	for i, u := range p.Updates {
		if u.Zone == origin {
			open[u.Name] = &p.Updates[i]
		}
	}
	items := 0
	for e := range view.Search(keys.With(0)) {
		items += 1 + e.Items()
		// A gap may hide a later update than the next that is found.
		if len(open) == 0 || items > maxItems || e.Kind == journal.Gap {
			return
		}
		for _, name := range e.Names {
			owner := dnswire.NameText(name.Owner)
			if u := open[owner]; u != nil && e.Source.Role == journal.Updates {
				u.Time, u.By = e.Time, e.By
				delete(open, owner)
			}
		}
	}
}
