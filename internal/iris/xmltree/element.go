package xmltree

import (
	"iter"
	"strings"
)

// Element is an XML element with its namespace prefixes resolved.
type Element struct {
	Space, Name string
	Attrs       []Attr // without namespace declarations
	Text        string // all character data; empty if it only indents children

	First, Next *Element // first child and next sibling
}

// Attr is an attribute. Space is empty unless it has a prefix.
type Attr struct{ Space, Name, Value string }

// Is reports whether e exists and has that namespace and name.
func (e *Element) Is(space, name string) bool {
	return e != nil && e.Name == name && e.Space == space
}

// Children yields the child elements in order. A nil element has none.
func (e *Element) Children() iter.Seq[*Element] {
	return func(yield func(*Element) bool) {
		if e == nil {
			return
		}
		for child := e.First; child != nil && yield(child); {
			child = child.Next
		}
	}
}

// Child returns the first child with that local name, or nil. Calls may be chained.
func (e *Element) Child(name string) *Element {
	for child := range e.Children() {
		if child.Name == name {
			return child
		}
	}
	return nil
}

// Attr returns the value of the attribute that has that name and no prefix.
func (e *Element) Attr(name string) (value string, present bool) {
	if e != nil {
		for i := range e.Attrs {
			if a := &e.Attrs[i]; a.Name == name && a.Space == "" {
				return a.Value, true
			}
		}
	}
	return "", false
}

// Token returns the text as an XML Schema token. A nil element has none.
func (e *Element) Token() string {
	if e == nil {
		return ""
	}
	return Collapse(e.Text)
}

// Collapse trims white space and makes each inner run of it one space.
func Collapse(text string) string {
	for i := range len(text) {
		if text[i] <= ' ' {
			return strings.Join(strings.FieldsFunc(text, func(r rune) bool { return r <= ' ' }), " ")
		}
	}
	return text
}
