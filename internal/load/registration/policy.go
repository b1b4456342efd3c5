package registration

import (
	"slices"

	"github.com/dialtree/dialtree/internal/registry"
)

var (
	contactLists = []string{"public", "private", "doNotRedistribute"}
	otherLists   = []string{"denied", "private", "doNotRedistribute"}
	listedName   = &registry.Field{Name: "a privacy list", Type: registry.Token, Many: true}
)

// privacyKeys returns the keys that list fields. A contact's fields are hidden
// unless listed, and those of other entities are public unless listed.
func privacyKeys(kind *registry.Kind) []string {
	switch kind {
	case registry.Service:
		return nil
	case registry.Contact:
		return contactLists
	}
	return otherLists
}

func (l *loader) policy(kind *registry.Kind, lists []pair) (policy registry.Policy) {
	var public registry.FieldSet
	for _, list := range lists {
		switch set := l.fieldSet(kind, list); list.key.Value {
		case "public":
			public = set
		case "denied":
			policy.Denied = set
		case "private":
			policy.Private = set
		default:
			policy.DoNotRedistribute = set
		}
	}
	if kind == registry.Contact {
		policy.Denied = kind.Hideable() &^ public
	}
	return policy
}

func (l *loader) fieldSet(kind *registry.Kind, list pair) (set registry.FieldSet) {
	for _, item := range l.valuesOf(listedName, list.value) {
		name := l.scalar(listedName, item)
		selected := kind.Select(name)
		switch {
		case selected != 0, name == "":
			set |= selected
		case registry.FieldNamed(kind.Fields, name) == nil:
			hideable := slices.DeleteFunc(slices.Clone(kind.Fields), func(f *registry.Field) bool { return f.Key })
			l.unknown(item, "a field to list under "+list.key.Value, namesOf(hideable))
		case list.key.Value != "public":
			l.faultf(item, "clients look entries up by %s, so it is always public; remove it from %s", name, list.key.Value)
		}
	}
	return set
}
