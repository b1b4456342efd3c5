package xmltree

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

// Limits on a document. Its size is for the caller to limit.
const (
	MaxDepth      = 32
	MaxAttributes = 32 // of one element, namespace declarations included
	MaxNamespaces = 64 // declarations in scope at once
)

// Why a document is refused. None quotes the document, so each is safe to send back.
var (
	ErrSyntax     = errors.New("the XML is not well-formed")
	ErrEncoding   = errors.New("the XML is neither UTF-8 nor UTF-16")
	ErrCharacter  = errors.New("the XML holds a control character")
	ErrReference  = errors.New("the XML holds an unknown entity or character reference")
	ErrDoctype    = errors.New("a DOCTYPE is not allowed")
	ErrNamespace  = errors.New("a namespace prefix is undeclared or wrongly declared")
	ErrDepth      = fmt.Errorf("elements nest more than %d deep", MaxDepth)
	ErrAttributes = fmt.Errorf("an element has more than %d attributes", MaxAttributes)
	ErrNamespaces = fmt.Errorf("more than %d namespace declarations are in scope", MaxNamespaces)
)

// SchemaInstance is the namespace of xsi:nil and xsi:schemaLocation.
const SchemaInstance = "http://www.w3.org/2001/XMLSchema-instance"

// The namespaces that no document may bind anew.
const (
	xmlSpace         = "http://www.w3.org/XML/1998/namespace"
	declarationSpace = "http://www.w3.org/2000/xmlns/"
)

type binding struct{ prefix, space string }

// RFC 4992's first example uses xsi without declaring it.
var implicit = []binding{{"xml", xmlSpace}, {"xsi", SchemaInstance}, {"", ""}}

// Parser reuses its memory from one document to the next.
// The zero value is ready. It is for one goroutine.
type Parser struct {
	rest     string
	elements []Element
	attrs    []Attr
	scope    []binding
	text     []byte // of the open elements, outermost first
}

// Parse returns the root of a document in UTF-8 or UTF-16.
func Parse(data []byte) (*Element, error) { return new(Parser).Parse(data) }

// Parse returns the root of a document. Its elements are valid until the next call.
func (p *Parser) Parse(data []byte) (*Element, error) {
	text, err := decode(data)
	if err != nil {
		return nil, err
	}
	p.rest, p.elements, p.attrs, p.text = text, p.elements[:0], p.attrs[:0], p.text[:0]
	p.scope = append(p.scope[:0], implicit...)
	if err := p.declaration(); err != nil {
		return nil, err
	}
	if err := p.skipMisc(); err != nil {
		return nil, err
	}
	root, err := p.element(1)
	if err != nil {
		return nil, err
	}
	if err := p.skipMisc(); err != nil {
		return nil, err
	}
	if p.rest != "" {
		return nil, ErrSyntax
	}
	return root, nil
}

func (p *Parser) take(prefix string) (found bool) {
	p.rest, found = strings.CutPrefix(p.rest, prefix)
	return found
}

func (p *Parser) takeUntil(end string) (before string, found bool) {
	before, p.rest, found = strings.Cut(p.rest, end)
	return before, found
}

func (p *Parser) skipSpace() (skipped bool) {
	i := 0
	for i < len(p.rest) && isSpace(p.rest[i]) {
		i++
	}
	p.rest = p.rest[i:]
	return i > 0
}

func (p *Parser) simpleName() (string, bool) {
	rest, i, all := p.rest, 0, byte(0)
	for ; i < len(rest) && inName[rest[i]]; i++ {
		all |= rest[i]
	}
	p.rest = rest[i:]
	return rest[:i], isName(rest[:i], all < utf8.RuneSelf)
}

func (p *Parser) qualifiedName() (prefix, name string, ok bool) {
	name, ok = p.simpleName()
	if ok && p.take(":") {
		prefix = name
		name, ok = p.simpleName()
	}
	return prefix, name, ok
}

// quoted reads `= "value"`.
func (p *Parser) quoted() (string, bool) {
	p.skipSpace()
	equals := p.take("=")
	p.skipSpace()
	switch {
	case equals && p.take(`"`):
		return p.takeUntil(`"`)
	case equals && p.take("'"):
		return p.takeUntil("'")
	}
	return "", false
}

// declaration lets the octets decide between UTF-8 and UTF-16: .NET's string
// writers declare UTF-16 whatever is then sent.
func (p *Parser) declaration() error {
	if len(p.rest) < 6 || !isSpace(p.rest[5]) || !p.take("<?xml") {
		return nil
	}
	version, _ := p.setting("version")
	minor, isOne := strings.CutPrefix(version, "1.")
	if !isOne || minor == "" || strings.Trim(minor, "0123456789") != "" {
		return ErrSyntax
	}
	if name, given := p.setting("encoding"); given && !slices.ContainsFunc(encodings, func(e string) bool {
		return strings.EqualFold(e, name)
	}) {
		return ErrEncoding
	}
	standalone, given := p.setting("standalone")
	p.skipSpace()
	if given && standalone != "yes" && standalone != "no" || !p.take("?>") {
		return ErrSyntax
	}
	return nil
}

// setting reads one field of the declaration, or nothing.
func (p *Parser) setting(name string) (value string, given bool) {
	before := p.rest
	if p.skipSpace() && p.take(name) {
		value, given = p.quoted()
		if given {
			return value, true
		}
	}
	p.rest = before
	return "", false
}

var encodings = []string{"utf-8", "utf8", "us-ascii", "utf-16", "utf-16le", "utf-16be"}

// skipMisc passes over what may stand around the root.
func (p *Parser) skipMisc() error {
	for {
		p.skipSpace()
		if skipped, err := p.skipRemark(); !skipped || err != nil {
			return err
		}
	}
}

// skipRemark passes over one comment or processing instruction.
func (p *Parser) skipRemark() (skipped bool, err error) {
	var ok bool
	switch {
	case p.take("<!--"):
		_, ok = p.takeUntil("--")
		ok = ok && p.take(">")
	case p.take("<?"):
		target, named := p.simpleName()
		body, closed := p.takeUntil("?>")
		ok = named && closed && !strings.EqualFold(target, "xml") && (body == "" || isSpace(body[0]))
	case p.take("<!DOCTYPE"):
		return false, ErrDoctype
	default:
		return false, nil
	}
	if !ok {
		return false, ErrSyntax
	}
	return true, nil
}

func (p *Parser) element(depth int) (*Element, error) {
	if depth > MaxDepth {
		return nil, ErrDepth
	}
	opened, start := p.take("<"), p.rest
	prefix, name, ok := p.qualifiedName()
	if !opened || !ok {
		return nil, ErrSyntax
	}
	tag, outerScope := start[:len(start)-len(p.rest)], len(p.scope)
	attrs, err := p.attributes()
	if err != nil {
		return nil, err
	}
	space, ok := p.resolve(prefix)
	if !ok {
		return nil, ErrNamespace
	}
	if len(p.elements) == cap(p.elements) { // a new slab, for the old one is pointed into
		p.elements = make([]Element, 0, max(16, 2*cap(p.elements)))
	}
	p.elements = append(p.elements, Element{Space: space, Name: name, Attrs: attrs})
	e := &p.elements[len(p.elements)-1]
	switch {
	case p.take("/>"):
	case p.take(">"):
		err = p.content(e, tag, depth)
	default:
		err = ErrSyntax
	}
	p.scope = p.scope[:outerScope]
	return e, err
}

func (p *Parser) resolve(prefix string) (string, bool) {
	for i := len(p.scope) - 1; i >= 0; i-- {
		if p.scope[i].prefix == prefix {
			return p.scope[i].space, true
		}
	}
	return "", false
}

// attributes reads up to the end of a start tag, and brings its declarations into scope.
func (p *Parser) attributes() ([]Attr, error) {
	first, outerScope := len(p.attrs), len(p.scope)
	for count := 0; p.skipSpace() && p.rest != "" && inName[p.rest[0]]; count++ {
		if count == MaxAttributes {
			return nil, ErrAttributes
		}
		prefix, name, ok := p.qualifiedName()
		if !ok {
			return nil, ErrSyntax
		}
		value, err := p.attributeValue()
		switch {
		case err != nil:
		case prefix == "xmlns":
			err = p.declare(name, value, outerScope)
		case prefix == "" && name == "xmlns":
			err = p.declare("", value, outerScope)
		default:
			p.attrs = append(p.attrs, Attr{prefix, name, value})
		}
		if err != nil {
			return nil, err
		}
	}
	attrs := slices.Clip(p.attrs[first:])
	return attrs, p.resolveAttributes(attrs)
}

func (p *Parser) declare(prefix, space string, outerScope int) error {
	repeated := slices.ContainsFunc(p.scope[outerScope:], func(b binding) bool { return b.prefix == prefix })
	if repeated || prefix != "" && space == "" || prefix == "xmlns" || space == declarationSpace ||
		(prefix == "xml") != (space == xmlSpace) {
		return ErrNamespace
	}
	if len(p.scope) == len(implicit)+MaxNamespaces {
		return ErrNamespaces
	}
	p.scope = append(p.scope, binding{prefix, space})
	return nil
}

func (p *Parser) resolveAttributes(attrs []Attr) error {
	for i := range attrs {
		a := &attrs[i]
		if a.Space != "" {
			var ok bool
			a.Space, ok = p.resolve(a.Space)
			if !ok {
				return ErrNamespace
			}
		}
		for _, earlier := range attrs[:i] {
			if earlier.Name == a.Name && earlier.Space == a.Space {
				return ErrSyntax
			}
		}
	}
	return nil
}

var toSpaces = strings.NewReplacer("\n", " ", "\t", " ")

// attributeValue normalizes as XML 1.0 §3.3.3 says.
func (p *Parser) attributeValue() (string, error) {
	value, ok := p.quoted()
	if !ok {
		return "", ErrSyntax
	}
	for i := range len(value) {
		if b := value[i]; b == '<' || b == '&' || b < ' ' {
			if strings.Contains(value, "<") {
				return "", ErrSyntax
			}
			plain, err := appendUnescaped(nil, toSpaces.Replace(value))
			return string(plain), err
		}
	}
	return value, nil
}

// content reads what follows the start tag of e, and its end tag.
func (p *Parser) content(e *Element, tag string, depth int) error {
	start, link := len(p.text), &e.First
	for {
		if err := p.characterData(); err != nil {
			return err
		}
		if p.take("</") {
			break
		}
		skipped, err := p.skipRemark()
		if err == nil && !skipped {
			if *link, err = p.element(depth + 1); err == nil {
				link = &(*link).Next
			}
		}
		if err != nil {
			return err
		}
	}
	if text := p.text[start:]; e.First == nil || slices.ContainsFunc(text, func(b byte) bool { return b > ' ' }) {
		e.Text = string(text)
	}
	p.text = p.text[:start]
	matched := p.take(tag)
	p.skipSpace()
	if !matched || !p.take(">") {
		return ErrSyntax
	}
	return nil
}

// characterData reads text and CDATA sections up to the next other markup.
func (p *Parser) characterData() (err error) {
	for {
		end := strings.IndexByte(p.rest, '<')
		if end < 0 || strings.Contains(p.rest[:end], "]]>") {
			return ErrSyntax
		}
		if end > 0 {
			if p.text, err = appendUnescaped(p.text, p.rest[:end]); err != nil {
				return err
			}
			p.rest = p.rest[end:]
		}
		if !p.take("<![CDATA[") {
			return nil
		}
		section, _ := p.takeUntil("]]>") // if it is open, nothing is left and the next round fails
		p.text = append(p.text, section...)
	}
}
