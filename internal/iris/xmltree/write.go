package xmltree

import "unicode/utf8"

// Writer builds a document in UTF-8. Names are written as given, prefix and
// all; values are escaped. The zero value is ready.
type Writer struct {
	out   []byte
	open  []string
	inTag bool // the last start tag can still take attributes
}

// Reset starts a new document in the same memory.
func (w *Writer) Reset() { w.out, w.open, w.inTag = w.out[:0], w.open[:0], false }

// Bytes returns what has been written. It is valid until Reset.
func (w *Writer) Bytes() []byte { return w.out }

// Start opens an element.
func (w *Writer) Start(name string) *Writer {
	w.closeTag()
	w.out = append(append(w.out, '<'), name...)
	w.open, w.inTag = append(w.open, name), true
	return w
}

// Attr adds an attribute to the element that was just opened.
func (w *Writer) Attr(name, value string) *Writer {
	out := append(append(append(w.out, ' '), name...), '=', '"')
	w.out = append(appendEscaped(out, value), '"')
	return w
}

// OptionalAttr is Attr, but leaves out an empty value.
func (w *Writer) OptionalAttr(name, value string) *Writer {
	if value == "" {
		return w
	}
	return w.Attr(name, value)
}

// Text adds character data. What XML cannot carry becomes U+FFFD.
func (w *Writer) Text(text string) *Writer {
	w.closeTag()
	w.out = appendEscaped(w.out, text)
	return w
}

// End closes the innermost open element.
func (w *Writer) End() *Writer {
	last := len(w.open) - 1
	if w.inTag {
		w.out = append(w.out, '/', '>')
	} else {
		w.out = append(append(append(w.out, '<', '/'), w.open[last]...), '>')
	}
	w.open, w.inTag = w.open[:last], false
	return w
}

// Leaf writes an element that holds only text.
func (w *Writer) Leaf(name, text string) *Writer { return w.Start(name).Text(text).End() }

// Finish closes every open element and returns Bytes.
func (w *Writer) Finish() []byte {
	for len(w.open) > 0 {
		w.End()
	}
	return w.out
}

func (w *Writer) closeTag() {
	if w.inTag {
		w.out, w.inTag = append(w.out, '>'), false
	}
}

// White space is escaped so that no parser normalizes it.
var escapes = [utf8.RuneSelf]string{
	'<': "&lt;", '>': "&gt;", '&': "&amp;", '"': "&quot;", '\t': "&#9;", '\n': "&#10;", '\r': "&#13;",
}

var verbatim = func() (table [256]bool) {
	for b := ' '; b < utf8.RuneSelf; b++ {
		table[b] = escapes[b] == ""
	}
	return table
}()

func appendEscaped(out []byte, text string) []byte {
	plain := 0
	for plain < len(text) && verbatim[text[plain]] {
		plain++
	}
	out = append(out, text[:plain]...)
	for _, r := range text[plain:] {
		switch {
		case r < utf8.RuneSelf && escapes[r] != "":
			out = append(out, escapes[r]...)
		case IsCharacter(r):
			out = utf8.AppendRune(out, r)
		default:
			out = utf8.AppendRune(out, utf8.RuneError)
		}
	}
	return out
}
