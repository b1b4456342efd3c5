package registration

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"go.yaml.in/yaml/v3"
)

// jsonReader turns valid JSON into YAML's nodes. The YAML parser itself would
// refuse some of it: tabs, surrogate pairs, and a line break before a colon.
type jsonReader struct {
	*json.Decoder
	text         []byte
	offset, line int // of the last token
}

// readJSON holds the nodes of only one entry at a time.
func (l *loader) readJSON(text []byte) bool {
	r := &jsonReader{Decoder: json.NewDecoder(bytes.NewReader(text)), text: text, line: 1}
	r.UseNumber()
	root := r.next()
	if root.Kind != yaml.MappingNode {
		l.document(root)
		return true
	}
	for r.More() {
		key, value := r.next(), r.next()
		if kindIn(key.Value) == nil || value.Kind != yaml.SequenceNode {
			l.section(key, r.fill(value))
			continue
		}
		for r.More() {
			l.section(key, r.fill(r.next()))
			l.noteProgress(r.offset, len(text))
			if l.cancelled() {
				return false
			}
		}
		r.next()
	}
	return true
}

// next returns a scalar, or a list or map without its content.
func (r *jsonReader) next() *yaml.Node {
	token, _ := r.Token() // cannot fail, for the text is valid
	end := int(r.InputOffset())
	r.line += bytes.Count(r.text[r.offset:end], newline)
	r.offset = end
	n := &yaml.Node{Kind: yaml.ScalarNode, Line: r.line, Style: yaml.DoubleQuotedStyle}
	switch token := token.(type) {
	case nil:
	case string:
		n.Value = token
	case json.Delim:
		n.Kind = yaml.SequenceNode
		if token == '{' {
			n.Kind = yaml.MappingNode
		}
	default:
		n.Value = fmt.Sprint(token)
	}
	return n
}

func (r *jsonReader) fill(n *yaml.Node) *yaml.Node {
	if n.Kind != yaml.ScalarNode {
		for r.More() {
			n.Content = append(n.Content, r.fill(r.next()))
		}
		r.next()
	}
	return n
}

func (l *loader) explainJSON(text []byte) {
	err := json.Unmarshal(text, &struct{}{})
	line := 0
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		line = lineAt(text, max(int(syntax.Offset)-1, 0))
	}
	l.job.Faultf(l.file, line, "this is not JSON (%v); check the commas, quotes and brackets up to here, "+
		"or name the file .yaml if it is YAML", err)
}
