package ereg

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/registry"
	"github.com/dialtree/dialtree/internal/testenv"
)

// words are few and overlap, so that searches match and run into max_results.
var words = []string{"ab", "abc", "bc", "Ä"}

const entriesPerKind = 4

// With 43.zone, these are published, absent, below a delegation and outside it.
var numbers = [entriesPerKind]string{"+43123", "+4315", "+43191", "+4930"}

// A world is random registration data. Two with the same open seed have the
// same fields, privacy lists and visible values.
type world struct {
	open, hidden *rand.Rand
	hiddenLists  []string // whose values come from hidden
}

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

func handleOf(kind *registry.Kind, i int) string { return fmt.Sprint(kind.Name, i) }

var sections = map[string]*registry.Kind{
	"enums": registry.Enum, "hosts": registry.Host, "contacts": registry.Contact, "domains": registry.Domain,
	"registrationAuthorities": registry.Authority, "validationEntities": registry.Validator,
	"communicationServiceProviders": registry.Provider, "validationEvents": registry.Event,
}

func (w world) text(t *testing.T) string {
	file := map[string][]map[string]any{}
	for i := range entriesPerKind {
		for _, section := range slices.Sorted(maps.Keys(sections)) {
			file[section] = append(file[section], w.entry(sections[section], i))
		}
		file["local"] = append(file["local"], map[string]any{handleOf(registry.Local, i): map[string]int{"n": i}})
	}
	text, err := json.Marshal(file)
	testenv.Must(t, err)
	return string(text)
}

func (w world) entry(kind *registry.Kind, i int) map[string]any {
	entry := map[string]any{kind.Handle: handleOf(kind, i)}
	lists := map[string][]string{}
	// source puts a field on a list, and returns where its values come from.
	source := func(name string) *rand.Rand {
		list := pick(w.open, "public", "public", "denied", "private")
		if list == "private" || (list == "public") == (kind == registry.Contact) {
			lists[list] = append(lists[list], name)
		}
		if slices.Contains(w.hiddenLists, list) {
			return w.hidden
		}
		return w.open
	}
	for _, f := range kind.Fields {
		switch {
		case f.Name == "e164Number":
			entry[f.Name] = numbers[i]
		case f.Name == "hostName":
			entry[f.Name] = handleOf(kind, i) + ".test"
		case f.Key, w.open.IntN(4) == 0:
		case f.Type == registry.Group:
			group := map[string]any{}
			for _, part := range f.Parts {
				group[part.Name] = values(source(part.Name), part)
			}
			entry[f.Name] = group
		default:
			entry[f.Name] = values(source(f.Name), f)
		}
	}
	for list, names := range lists {
		entry[list] = names
	}
	return entry
}

// values varies their count too.
func values(r *rand.Rand, f *registry.Field) (list []any) {
	for len(list) == 0 || f.Many && r.IntN(2) == 0 {
		list = append(list, value(r, f))
	}
	return list
}

func value(r *rand.Rand, f *registry.Field) any {
	switch {
	case f.Type == registry.Reference && f.Target != nil:
		return handleOf(f.Target, r.IntN(entriesPerKind))
	case f.Type == registry.Choice:
		return map[string]any{
			pick(r, pick(r, f.Choices...), f.Choices[0]): map[string]string{"description": pick(r, words...)},
		}
	case f.Type == registry.Date:
		return fmt.Sprint(2000+r.IntN(50), "-01-01")
	case f.Type == registry.Flag:
		return pick(r, true, false)
	case f.Type == registry.Language:
		return pick(r, "de", "fr")
	case registry.ContactSearches[f.Name].InDomain:
		return "a@" + pick(r, words...)
	}
	return pick(r, words...)
}

// everyQuery is each lookup and each form of search, for each value that a world may hold.
func everyQuery() (queries []string) {
	for i, number := range numbers {
		name, host := e164.MustParse(number).Domain("e164.arpa."), handleOf(registry.Host, i)
		queries = append(queries, lookup("ereg1", "e164", number), lookup("ereg1", "enum", name),
			lookup("dchk1", "domain-name", name),
			lookup("dchk1", "domain-name", handleOf(registry.Domain, i)), lookup("ereg1", "host-name", host+".test"),
			byPrefix(number[:4]),
			nest("findEnumsByHost/hostHandle/exactMatch", host), nest("findEnumsByHost/hostName/exactMatch", host+".test"))
		for _, kind := range append(slices.Collect(maps.Values(kinds)), registry.Enum, registry.Host) {
			queries = append(queries, lookup("ereg1", kind.Class, handleOf(kind, i)))
		}
		for _, role := range registry.Roles {
			queries = append(queries, nest("findEnumsByContact",
				nest("contactHandle/exactMatch", handleOf(registry.Contact, i))+nest("role", role)))
		}
	}
	for field, forms := range registry.ContactSearches {
		for _, word := range append([]string{""}, words...) {
			matches := []string{nest("exactMatch", word)}
			if forms.InDomain {
				matches = append(matches, nest("exactMatch", "a@"+word), nest("inDomain", word))
			}
			if forms.Partial {
				matches = append(matches, nest("beginsWith", word), nest("endsWith", word),
					nest("beginsWith", "a")+nest("endsWith", word))
			}
			for _, match := range matches {
				queries = append(queries, nest("findContacts/"+field, match), nest("findEnumsByContact/"+field, match))
			}
		}
	}
	return queries
}

func TestRepliesDoNotDependOnHiddenValues(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	s, queries := austria(t), everyQuery()
	for seed := range uint64(25) {
		for access, hiddenLists := range map[registry.Access][]string{
			registry.Anonymous: {"denied", "private"}, registry.Full: {"private"},
		} {
			var pair [2]*tester
			for i := range pair {
				w := world{rand.New(rand.NewPCG(seed, 0)), rand.New(rand.NewPCG(seed, uint64(i+1))), hiddenLists}
				pair[i] = newTester(s, 1+int(seed%4), loadData(t, w.text(t)))
			}
			differ := access == registry.Full
			for _, query := range queries {
				if a, b := pair[0].ask(access, query), pair[1].ask(access, query); a != b || a[0] != '<' {
					t.Fatalf("seed %d, access %d: %s\ngets %s\n and %s", seed, access, query, a, b)
				}
				differ = differ || pair[0].ask(registry.Full, query) != pair[1].ask(registry.Full, query)
			}
			if !differ {
				t.Fatalf("seed %d: the two sets of data do not differ", seed)
			}
		}
	}
}
