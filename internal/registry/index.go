package registry

import (
	"slices"
	"sort"
	"strings"
)

// Match is the form of a search on a contact's field (RFC 4414 §3.1.5).
// It has Exact, or InDomain, or one or both of the others.
type Match struct {
	Field                string
	Exact, InDomain      string
	BeginsWith, EndsWith string
}

// Searchable says which forms a field allows beside the exact match.
type Searchable struct{ Partial, InDomain bool }

// ContactSearches are the fields by which contacts are found.
var ContactSearches = map[string]Searchable{
	"commonName": {Partial: true}, "organization": {Partial: true},
	"eMail": {InDomain: true}, "sip": {InDomain: true},
	"city": {}, "region": {}, "postalCode": {},
}

type posting struct {
	key     string
	contact *Entity
}

// postings are sorted by key, then by handle.
type postings []posting

func (p postings) sort() {
	slices.SortFunc(p, func(a, b posting) int {
		if order := strings.Compare(a.key, b.key); order != 0 {
			return order
		}
		return strings.Compare(a.contact.Handle, b.contact.Handle)
	})
}

func (p postings) run(start string, match func(key, start string) bool) postings {
	p = p[sort.Search(len(p), func(i int) bool { return p[i].key >= start }):]
	return p[:sort.Search(len(p), func(i int) bool { return !match(p[i].key, start) })]
}

func equal(a, b string) bool { return a == b }

// reversed turns a search for a suffix into one for a prefix.
func reversed(text string) string {
	octets := []byte(text)
	slices.Reverse(octets)
	return string(octets)
}

type fieldIndex struct {
	forms                    Searchable
	whole, backward, domains postings
}

type link struct {
	target *Entity
	role   string
}

// searchIndex holds only what one level of access may see, so that neither the
// results of a search nor its cost depend on anything else.
type searchIndex struct {
	fields    map[string]*fieldIndex
	referrers map[link][]*Entity // enums
}

func newSearchIndex(entities []*Entity, access Access) *searchIndex {
	x := &searchIndex{fields: map[string]*fieldIndex{}, referrers: map[link][]*Entity{}}
	for name, forms := range ContactSearches {
		x.fields[name] = &fieldIndex{forms: forms}
	}
	for _, e := range entities {
		for v := range e.Values(access) {
			switch {
			case e.Kind == Contact:
				x.add(e, v)
			case e.Kind == Enum && v.Target != nil && (v.Target.Kind == Contact || v.Target.Kind == Host):
				to := link{v.Target, v.Field.Name}
				x.referrers[to] = append(x.referrers[to], e)
			}
		}
	}
	for _, f := range x.fields {
		f.whole.sort()
		f.backward.sort()
		f.domains.sort()
	}
	return x
}

func (x *searchIndex) add(contact *Entity, v Value) {
	for _, part := range v.Parts {
		x.add(contact, part)
	}
	f := x.fields[v.Field.Name]
	if f == nil || v.Withheld() {
		return
	}
	key, domain := f.fold(v.Text)
	f.whole = append(f.whole, posting{key, contact})
	if f.forms.Partial {
		f.backward = append(f.backward, posting{reversed(key), contact})
	}
	if f.forms.InDomain {
		f.domains = append(f.domains, posting{domain, contact})
	}
}

func (f *fieldIndex) fold(text string) (key, domain string) {
	if f.forms.InDomain {
		return foldMailbox(text)
	}
	return Fold(text), ""
}

// candidates returns the shortest run that holds every match, and what a key
// of that run must end with to be one.
func (f *fieldIndex) candidates(m Match) (run postings, suffix string) {
	switch {
	case m.InDomain != "":
		return f.domains.run(foldDomain(m.InDomain), equal), ""
	case m.BeginsWith == "" && m.EndsWith == "":
		key, _ := f.fold(m.Exact)
		return f.whole.run(key, equal), ""
	}
	start, end := Fold(m.BeginsWith), Fold(m.EndsWith)
	forward, backward := f.whole.run(start, strings.HasPrefix), f.backward.run(reversed(end), strings.HasPrefix)
	if len(backward) < len(forward) {
		return backward, reversed(start)
	}
	return forward, end
}
