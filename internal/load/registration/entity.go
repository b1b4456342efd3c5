package registration

import (
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/registry"
)

// maxValues is how many values one field may have.
const maxValues = 1000

func (l *loader) entity(kind *registry.Kind, n *yaml.Node) {
	e := l.newDraft(&registry.Entity{Kind: kind}, n.Line)
	what := entryOf[kind]
	pairs := l.pairs(n, what)
	e.values = make([]registry.Value, 0, len(pairs))
	var lists []pair
	for _, p := range pairs {
		switch f := registry.FieldNamed(kind.Fields, p.key.Value); {
		case f != nil:
			l.field(e, f, p.value)
		case slices.Contains(privacyKeys(kind), p.key.Value):
			lists = append(lists, p)
		default:
			l.unknown(p.key, "a key of "+what, append(namesOf(kind.Fields), privacyKeys(kind)...))
		}
	}
	l.require(n, pairs, kind.Fields, what)
	e.policy = l.policy(kind, lists)
	e.identify()
	l.add(e)
}

var entryOf = func() map[*registry.Kind]string {
	names := map[*registry.Kind]string{}
	for kind, section := range sectionOf {
		names[kind] = "an entry in " + section
	}
	names[registry.Service] = "service"
	return names
}()

func (e *partialEntry) identify() {
	if e.Kind == registry.Service {
		e.Handle = registry.ServiceHandle
	}
	for _, v := range e.values {
		switch {
		case v.Field.Name == e.Kind.Handle:
			e.Handle = v.Text
		case v.Field.Type == registry.Number && v.Text != "":
			e.Number = e164.MustParse(v.Text)
		case v.Field.Type == registry.Branch, v.Field.Type == registry.Name:
			e.Name = v.Text
		}
	}
}

func namesOf(fields []*registry.Field) []string {
	names := make([]string, len(fields))
	for i, f := range fields {
		names[i] = f.Name
	}
	return names
}

func (l *loader) require(n *yaml.Node, pairs []pair, fields []*registry.Field, what string) {
	for _, f := range fields {
		if f.Required && n.Kind == yaml.MappingNode &&
			!slices.ContainsFunc(pairs, func(p pair) bool { return p.key.Value == f.Name && len(l.items(p.value)) > 0 }) {
			l.faultf(n, "%s has no %s; add one", what, f.Name)
		}
	}
}

func (l *loader) field(e *partialEntry, f *registry.Field, n *yaml.Node) {
	for _, item := range l.valuesOf(f, n) {
		if f.Type == registry.Reference && f.Target != nil && item.Kind == yaml.ScalarNode {
			if handle := l.scalar(f, item); handle != "" {
				l.links = append(l.links, link{e.entry, e.links, item.Line, f, handle})
				e.links++
				e.values = append(e.values, registry.Value{Field: f})
			}
		} else {
			e.values = l.appendValue(e.values, f, item)
		}
	}
}

func (l *loader) valuesOf(f *registry.Field, n *yaml.Node) []*yaml.Node {
	items := l.items(n)
	switch {
	case len(items) > 1 && !f.Many:
		l.faultf(n, "%s takes one value, not a list; keep one", f.Name)
	case len(items) > maxValues:
		l.faultf(n, "%s has more than %d values; remove some", f.Name, maxValues)
	default:
		return items
	}
	return nil
}

func (l *loader) appendValue(values []registry.Value, f *registry.Field, n *yaml.Node) []registry.Value {
	v := registry.Value{Field: f}
	switch f.Type {
	case registry.Choice:
		return l.appendChoices(values, f, n)
	case registry.Reference:
		v.Parts = l.external(f, n)
	case registry.Group:
		v.Parts = l.parts(f.Parts, n, f.Name)
		if len(v.Parts) == 0 {
			return values
		}
	case registry.Prose:
		v.Parts = l.prose(f.Parts, n, f.Name)
		v.Text = v.Part(registry.TextField.Name).Text
		v.Parts = slices.DeleteFunc(v.Parts, func(part registry.Value) bool { return part.Field == registry.TextField })
	case registry.Flag:
		if l.scalar(f, n) == "" {
			return values
		}
	default:
		v.Text = l.scalar(f, n)
	}
	return append(values, v)
}

// external reads a reference to another server. An authority alone stands for
// that server's own identification (RFC 4414 §3.2.6).
func (l *loader) external(f *registry.Field, n *yaml.Node) []registry.Value {
	if n.Kind != yaml.ScalarNode {
		return l.parts(f.Parts, n, f.Name)
	}
	part := func(name, text string) registry.Value {
		return registry.Value{Field: registry.FieldNamed(f.Parts, name), Text: text}
	}
	return []registry.Value{
		part("authority", l.scalar(f, n)), part("entityClass", registry.Service.Class),
		part("entityName", registry.ServiceHandle),
	}
}

func (l *loader) parts(fields []*registry.Field, n *yaml.Node, what string) []registry.Value {
	pairs := l.pairs(n, what)
	parts := make([]registry.Value, 0, len(pairs))
	for _, p := range pairs {
		f := registry.FieldNamed(fields, p.key.Value)
		if f == nil {
			l.unknown(p.key, "a key of "+what, namesOf(fields))
			continue
		}
		for _, item := range l.valuesOf(f, p.value) {
			parts = l.appendValue(parts, f, item)
		}
	}
	l.require(n, pairs, fields, what)
	return parts
}

// prose reads a text, or a map of it and its details.
func (l *loader) prose(details []*registry.Field, n *yaml.Node, what string) []registry.Value {
	if n.Kind == yaml.MappingNode {
		return l.parts(append([]*registry.Field{registry.TextField}, details...), n, what)
	}
	return l.appendValue(nil, registry.TextField, n)
}

// appendChoices reads a word, or a map from words to their details.
func (l *loader) appendChoices(values []registry.Value, f *registry.Field, n *yaml.Node) []registry.Value {
	choices := []pair{{n, nothing}}
	if n.Kind != yaml.ScalarNode {
		choices = l.pairs(n, f.Name)
	}
	if len(choices) > 1 && !f.Many {
		l.faultf(n, "%s takes one value; keep one, and indent its details below it", f.Name)
	}
	for _, choice := range choices {
		if word := l.scalar(f, choice.key); word != "" {
			values = append(values, registry.Value{Field: f, Text: word, Parts: l.parts(f.Parts, choice.value, word)})
		}
	}
	return values
}

// local reads a map from the names of properties to their texts.
func (l *loader) local(key, n *yaml.Node) {
	property := registry.Local.Fields[0]
	name, details := property.Parts[0], property.Parts[1:]
	e := l.newDraft(&registry.Entity{Kind: registry.Local, Handle: l.scalar(name, key)}, key.Line)
	faults := l.job.Faults.Count
	for _, p := range l.pairs(n, "an entry in local") {
		if isEmpty(p.value) {
			l.faultf(p.key, "the property %.60q has no text; give it one, or put text that holds a comma in quotes", p.key.Value)
		}
		for _, item := range l.valuesOf(property, p.value) {
			parts := l.appendValue(l.prose(details, item, "a property"), name, p.key)
			e.values = append(e.values, registry.Value{Field: property, Parts: parts})
		}
	}
	if len(e.values) == 0 && l.job.Faults.Count == faults {
		l.faultf(key, "%.60q has no property; give it one, as in {legal: No bulk use.}", key.Value)
	}
	l.add(e)
}
