package authority

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load/written"
	"github.com/dialtree/dialtree/internal/zone"
)

// WrittenTables is the tables with one name in the zones of a server block. It must not be empty.
//
// A row belongs in each zone that answers for any of its numbers: a range may reach
// into two neighbouring zones, and one directive may serve a number under two apexes.
type WrittenTables []WrittenTable

// namesOf returns the names that the table gives a number in its zone.
func (t WrittenTable) namesOf(number e164.Number) (names []string) {
	for _, region := range (zone.Internals{Snapshot: t.snapshot}).Regions(t.source, number) {
		if number.Len() >= region.MinDigits && number.HasPrefix(region.Prefix) {
			names = append(names, t.snapshot.NameOf(region.Tree, number).String())
		}
	}
	return names
}

// hasNameFor reports whether the table gives any number of a key a name in its zone.
func (t WrittenTable) hasNameFor(key zone.RowKey) bool {
	if t.snapshot == nil {
		return false
	}
	regions := zone.Internals{Snapshot: t.snapshot}.Regions(t.source, key.Range().CommonPrefix())
	return slices.ContainsFunc(regions, func(r zone.Region) bool {
		return key.First.Len() >= r.MinDigits && zone.Scope{Prefix: r.Prefix}.Holds(key)
	})
}

// hides reports whether t's zone lies below that of another table, and takes all of a key's names from it.
func (t WrittenTable) hides(above WrittenTable, key zone.RowKey) bool {
	origin := t.snapshot.Origin()
	if origin == above.snapshot.Origin() || !dns.IsSubDomain(above.snapshot.Origin(), origin) {
		return false
	}
	isOutside := func(name string) bool { return !dns.IsSubDomain(origin, name) }
	first, last := above.namesOf(key.First), above.namesOf(key.Last)
	return len(first) > 0 && len(last) > 0 && !slices.ContainsFunc(slices.Concat(first, last), isOutside)
}

// homesOf returns the indexes of the tables that a key's row belongs in. If there is
// none that the token may use, it returns one that will refuse the key.
func (all WrittenTables) homesOf(key zone.RowKey) []int {
	if len(all) == 1 {
		return []int{0}
	}
	var named []int
	for i, t := range all {
		if t.hasNameFor(key) {
			named = append(named, i)
		}
	}
	answering := slices.DeleteFunc(slices.Clone(named), func(i int) bool {
		return slices.ContainsFunc(named, func(below int) bool { return all[below].hides(all[i], key) })
	})
	// Two directives may each have a table of this name, for other tokens.
	permitted := slices.DeleteFunc(slices.Clone(answering), func(i int) bool {
		return !written.Within(key, all[i].settings.Policy.prefixesOf(all[i].token))
	})
	switch {
	case len(permitted) > 0:
		return permitted
	case len(answering) > 0:
		return answering[:1]
	}
	return []int{0}
}

// HomeOf returns the index of the table from which a key's row is read.
func (all WrittenTables) HomeOf(key zone.RowKey) int { return all.homesOf(key)[0] }

// severalZones lets requests that reach several zones take turns, so that all those zones get them in one order.
var severalZones sync.Mutex

// Write makes the changes in each zone that they belong in, and returns the rows of those that do not delete.
// Each zone takes all or none. The first zone decides on their conditions.
func (all WrittenTables) Write(ctx context.Context, changes []written.Change) ([]RoutedRow, error) {
	if len(changes) == 0 {
		return nil, nil
	}
	homes := all.homesOf(changes[0].Key)
	for _, change := range changes[1:] {
		if !slices.Equal(all.homesOf(change.Key), homes) {
			return nil, written.Refuse(written.Invalid, "%s and %s are in different zones; send a list for each",
				written.FormatKey(changes[0].Key), written.FormatKey(change.Key))
		}
	}
	if len(homes) == 1 {
		return all[homes[0]].write(ctx, written.Request{Changes: changes})
	}
	// A client that hangs up must not leave the zones with different rows.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), requestTimeout)
	defer cancel()
	severalZones.Lock()
	defer severalZones.Unlock()
	if ctx.Err() != nil {
		return nil, written.Refuse(written.Unavailable, "too many requests are waiting; send fewer at once")
	}
	rows, err := all[homes[0]].write(ctx, written.Request{Changes: changes})
	// A deletion that is sent again finds no row in the first zone, but may still have one to delete in the others.
	if refusal, ok := errors.AsType[*written.Refusal](err); err != nil && (!ok || refusal.Cause != written.NotFound) {
		return nil, err
	}
	if err := all.repeat(ctx, homes, changes); err != nil {
		return nil, err
	}
	return rows, err
}

// repeat brings changes that the first of the homes has taken to the others.
func (all WrittenTables) repeat(ctx context.Context, homes []int, changes []written.Change) error {
	var request written.Request
	for _, change := range changes {
		request.Changes = append(request.Changes, written.Change{Key: change.Key, Columns: change.Columns})
	}
	for done, home := range homes[1:] {
		t := all[home]
		request.IsStored = t.settings.InDatabase() && slices.ContainsFunc(homes[:done+1], func(earlier int) bool {
			return all[earlier].settings.Source == t.settings.Source && all[earlier].settings.SQLName == t.settings.SQLName
		})
		if _, err := t.write(ctx, request); err != nil {
			return written.Refuse(written.Unavailable,
				"the zone %s has the change, but %s has not (%v); send it again, without conditions",
				all[homes[0]].snapshot.Origin(), t.snapshot.Origin(), err)
		}
	}
	return nil
}
