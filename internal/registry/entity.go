package registry

import (
	"iter"
	"slices"

	"github.com/dialtree/dialtree/internal/e164"
)

// This file alone reads an entity's values. Replies, display names and search
// indexes are all made from Entity.Values, so none can depend on what it withholds.

// Access is what a client is entitled to.
type Access uint8

// The levels of access.
const (
	Anonymous Access = iota
	Full
)

// Labels are the privacy labels of RFC 4414 §3.2.1.
type Labels uint8

// With either of the first two, a value is withheld.
const (
	Private Labels = 1 << iota
	Denied
	SpecialAccess
	DoNotRedistribute
)

// Policy says which fields of an entity are not simply public.
type Policy struct {
	Private           FieldSet // shown to nobody
	Denied            FieldSet // shown only with Full access
	DoNotRedistribute FieldSet
}

func (p Policy) labels(f *Field, access Access) (labels Labels) {
	switch {
	case p.Private&f.mask != 0:
		return Private
	case p.Denied&f.mask != 0 && access != Full:
		return Denied
	case p.Denied&f.mask != 0:
		labels = SpecialAccess
	}
	if p.DoNotRedistribute&f.mask != 0 {
		labels |= DoNotRedistribute
	}
	return labels
}

// Value is one value of a field.
type Value struct {
	Field  *Field
	Text   string
	Parts  []Value
	Target *Entity
	Labels Labels // set by Entity.Values

	link int32 // See packedValues.
}

// Withheld reports whether v only stands in for what the client may not see.
func (v Value) Withheld() bool { return v.Labels&(Private|Denied) != 0 }

// Part returns the first part with that name, or the zero Value.
func (v Value) Part(name string) Value {
	for _, part := range v.Parts {
		if part.Field.Name == name {
			return part
		}
	}
	return Value{}
}

// Entity is an entry of the registration data. It is immutable once it is in a Data.
type Entity struct {
	Kind   *Kind
	Handle string      // optional for an enum or a host
	Number e164.Number // of an enum
	Name   string      // of a host; of an enum, its branch label

	values  packedValues
	targets []*Entity
	policy  Policy
}

// Fill gives e its values, whose order matters only within one field. It may change them,
// but keeps a copy. A Reference without Parts is a link, whose target SetTarget must give.
func (e *Entity) Fill(values []Value, policy Policy) {
	var links int32
	for i, v := range values {
		if v.Field.Type == Reference && len(v.Parts) == 0 {
			links++
			values[i].link = links
		}
	}
	sortValues(values)
	e.values = packedValues(appendPacked(make([]byte, 0, usualPackedSize), values))
	e.targets, e.policy = make([]*Entity, links), policy
}

// SetTarget completes a link. They count from 0, in the order in which Fill was given them.
func (e *Entity) SetTarget(link int, target *Entity) { e.targets[link] = target }

func sortValues(values []Value) {
	slices.SortStableFunc(values, func(a, b Value) int { return a.Field.order - b.Field.order })
	for _, v := range values {
		sortValues(v.Parts)
	}
}

// Values yields what a client may know of e, in the order of the schema.
// A nil entity has no values.
//
// However many values a hidden field has, one empty value stands in for them.
// The field is left out if it cannot carry a label, or if it is a Choice, whose
// element would give the value away by its name.
func (e *Entity) Values(access Access) iter.Seq[Value] {
	return func(yield func(Value) bool) {
		if e == nil {
			return
		}
		var stoodIn *Field
		for rest := e.values; rest != ""; {
			v, present, empty := e.disclose(rest.takeValue(e.targets), access)
			if !present || empty && v.Field == stoodIn {
				continue
			}
			if empty {
				stoodIn = v.Field
			}
			if !yield(v) {
				return
			}
		}
	}
}

// disclose overwrites the parts of v, which have just been unpacked.
func (e *Entity) disclose(v Value, access Access) (shown Value, present, empty bool) {
	if v.Field.Type == Group {
		shown, empty = Value{Field: v.Field, Parts: v.Parts[:0]}, true
		for _, stored := range v.Parts {
			if part, present, withheld := e.disclose(stored, access); present {
				shown.Parts, empty = append(shown.Parts, part), empty && withheld
			}
		}
		return shown, true, empty
	}
	v.Labels = e.policy.labels(v.Field, access)
	if v.Withheld() {
		return Value{Field: v.Field, Labels: v.Labels}, v.Field.Labelled && v.Field.Type != Choice, true
	}
	return v, true, false
}

// DisplayName returns a name for e and its language, if it has them. A display
// name carries no labels, so it is made only of what anyone may see and pass on.
func (e *Entity) DisplayName() (name, language string) {
	for v := range e.Values(Anonymous) {
		switch field := v.Field.Name; {
		case v.Labels != 0:
		case field == "language":
			language = v.Text
		case name == "" && (field == "commonName" || field == "organization" || field == "organizationName"):
			name = v.Text
		}
	}
	return name, language
}
