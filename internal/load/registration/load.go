package registration

import (
	"cmp"
	"fmt"
	"strings"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/heap"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/registry"
)

// Load reads files that may refer to each other's handles. It reports faults to the job, and
// returns nil if there are any. charset, which may be nil, is for files that are not valid UTF-8.
func Load(job *load.Job, paths []string, charset encoding.Encoding) *registry.Data {
	l := newLoader(job)
	l.pace = heap.BeginLoad() // The parsers leave twenty times as much garbage as they read.
	defer l.pace.End()
	for _, path := range paths {
		if text, err := readText(job, path, maxFile); err != nil {
			job.Faultf(path, 0, "%v", err)
			l.partial = true
		} else {
			l.parse(path, load.Recode(text, charset))
		}
	}
	return l.finish()
}

func newLoader(job *load.Job) *loader {
	return &loader{job: job, handles: map[*registry.Kind]map[string]*entry{}, named: map[identity]*entry{}}
}

func (l *loader) finish() *registry.Data {
	l.pace.Expect(0)
	if !l.partial {
		l.resolve()
	}
	if l.job.Err() != nil {
		return nil
	}
	entities := make([]*registry.Entity, len(l.entries))
	for i, e := range l.entries {
		entities[i] = e.Entity
	}
	l.handles, l.named, l.links = nil, nil, nil // The indexes take their place in memory.
	return registry.NewData(entities)
}

type loader struct {
	job     *load.Job
	pace    *heap.Load
	file    string
	earlier int // how many entries are from the files before this one
	budget  int // what is left of the file's allowance; see follow
	entries []*entry
	handles map[*registry.Kind]map[string]*entry // by kind and case-folded handle
	named   map[identity]*entry
	links   []link
	partial bool // a file was not read to its end, so a handle may only seem to be missing
}

type place struct {
	file string
	line int
}

func (p place) String() string { return fmt.Sprintf("%s:%d", p.file, p.line) }

// entry is an entity, with the place where it is written.
type entry struct {
	*registry.Entity
	place
}

// partialEntry is an entry that is still being read.
type partialEntry struct {
	*entry
	values []registry.Value
	links  int // counts the values that are links
	policy registry.Policy
}

func (l *loader) newDraft(entity *registry.Entity, line int) *partialEntry {
	return &partialEntry{entry: &entry{entity, place{l.file, line}}}
}

// identity is a host's name, or an enum's number and branch.
type identity struct {
	name   string
	number e164.Number
}

// link is a reference whose handle has yet to be looked up.
type link struct {
	from        *entry
	index, line int
	field       *registry.Field
	handle      string
}

func (l *loader) faultf(at *yaml.Node, format string, args ...any) {
	if l.budget >= 0 { // past it, nodes read as empty
		l.job.Faultf(l.file, at.Line, format, args...)
	}
}

var sectionNames = []string{
	"service", "local", "contacts", "enums", "hosts", "registrationAuthorities", "validationEntities",
	"communicationServiceProviders", "validationEvents", "domains",
}

var sectionOf = map[*registry.Kind]string{
	registry.Service: "service", registry.Local: "local", registry.Contact: "contacts", registry.Enum: "enums",
	registry.Host: "hosts", registry.Authority: "registrationAuthorities", registry.Validator: "validationEntities",
	registry.Provider: "communicationServiceProviders", registry.Event: "validationEvents", registry.Domain: "domains",
}

func kindIn(section string) *registry.Kind {
	for kind, name := range sectionOf {
		if name == section {
			return kind
		}
	}
	return nil
}

// document reads a map of sections. A section may come more than once.
func (l *loader) document(root *yaml.Node) {
	if isEmpty(root) {
		return
	}
	if root.Kind != yaml.MappingNode {
		l.faultf(root, "the file is not a map of sections; start it with one of %s, and a colon",
			strings.Join(sectionNames, ", "))
		return
	}
	for i := 0; i+1 < len(root.Content); i += 2 {
		l.section(root.Content[i], l.follow(root.Content[i+1]))
	}
}

func (l *loader) section(key, value *yaml.Node) {
	switch kind := kindIn(key.Value); {
	case strings.HasPrefix(key.Value, "x-"): // a home for anchors
	case kind == nil:
		l.unknown(key, "a section", sectionNames)
	case kind == registry.Local:
		for _, item := range l.items(value) {
			for _, p := range l.pairs(item, "local") {
				l.local(p.key, p.value)
			}
		}
	default:
		for _, item := range l.items(value) {
			l.entity(kind, item)
		}
	}
}

// add keeps an entry, unless another has its handle, name or number.
func (l *loader) add(d *partialEntry) {
	d.Fill(d.values, d.policy)
	e := d.entry
	l.entries = append(l.entries, e)
	switch {
	case e.Kind == registry.Enum && e.Number != 0:
		l.claimName(e, identity{number: e.Number, name: e.Name})
	case e.Kind == registry.Host && e.Name != "":
		l.claimName(e, identity{name: e.Name})
	}
	if e.Handle != "" {
		l.claimHandle(e)
	}
}

func (l *loader) claimName(e *entry, id identity) {
	first := l.named[id]
	if first != nil {
		l.refuseRepeat(e, first, id)
		return
	}
	l.named[id] = e
}

func (l *loader) claimHandle(e *entry) {
	if l.handles[e.Kind] == nil {
		l.handles[e.Kind] = make(map[string]*entry)
	}
	handles, folded := l.handles[e.Kind], registry.Fold(e.Handle)
	first := handles[folded]
	if first != nil {
		l.refuseRepeat(e, first, identity{})
		return
	}
	handles[folded] = e
}

// refuseRepeat reports that e has the identity of first, or its handle if id is zero.
func (l *loader) refuseRepeat(e, first *entry, id identity) {
	switch {
	case e.Kind == registry.Service:
		l.job.Faultf(e.file, e.line, "service is already given at %s; keep one", first.place)
	case id.number != 0:
		l.job.Faultf(e.file, e.line, "%s is already registered at %s; remove one, or give it another branch", id.number,
			first.place)
	default:
		l.job.Faultf(e.file, e.line, "%s already has %.60q, at %s; remove or rename one (letter case does not count)",
			sectionOf[e.Kind], cmp.Or(id.name, e.Handle), first.place)
	}
}

func (l *loader) resolve() {
	for _, k := range l.links {
		kind := k.field.Target
		target := l.handles[kind][registry.Fold(k.handle)]
		if target == nil && kind == registry.Host {
			if name, err := registry.ParseName(k.handle); err == nil {
				target = l.named[identity{name: name}]
			}
		}
		if target == nil {
			l.job.Faultf(k.from.file, k.line, "%s refers to %.60q, which is not in %s; add it there, or correct the handle",
				k.field.Name, k.handle, sectionOf[kind])
			continue
		}
		k.from.SetTarget(k.index, target.Entity)
	}
}
