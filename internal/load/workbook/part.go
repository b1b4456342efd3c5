package workbook

import (
	"archive/zip"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"unicode/utf16"

	"github.com/dialtree/dialtree/internal/load"
)

const (
	// maxItemXML bounds one row, text or tag, which is held whole.
	maxItemXML = 2 << 20
	maxDepth   = 64
)

// A partReader reads one XML file of the archive, in bounded memory.
type partReader struct {
	name    string
	packed  io.ReadCloser
	limited *io.LimitedReader // what the current item may still take
	decoder *xml.Decoder
	depth   int
}

func openPart(part *zip.File) (*partReader, error) {
	packed, err := part.Open()
	if err != nil {
		return nil, partError(part.Name, err)
	}
	p := &partReader{name: part.Name, packed: packed, limited: &io.LimitedReader{R: packed}}
	p.decoder = xml.NewDecoder(p.limited)
	p.decoder.CharsetReader = func(name string, raw io.Reader) (io.Reader, error) {
		charset, err := load.Encoding(name)
		if err != nil {
			return nil, err
		}
		return charset.NewDecoder().Reader(raw), nil
	}
	return p, nil
}

func (p *partReader) close() { _ = p.packed.Close() } // It was only read.

func partError(name string, cause error) error {
	return fmt.Errorf("the workbook's part %.60q cannot be read: %w; save the sheet as CSV", name, cause)
}

// token returns io.EOF only at the end of a part that is whole.
func (p *partReader) token() (xml.Token, error) {
	token, err := p.decoder.RawToken()
	switch token.(type) {
	case xml.StartElement:
		p.depth++
	case xml.EndElement:
		p.depth--
	}
	switch {
	case p.limited.N == 0:
		err = fmt.Errorf("a row or a text in it takes more than %d MiB", maxItemXML>>20)
	case errors.Is(err, io.EOF) && p.depth == 0:
		return nil, io.EOF
	case errors.Is(err, io.EOF):
		err = errors.New("it breaks off in the middle")
	case p.depth > maxDepth:
		err = fmt.Errorf("it nests more than %d deep", maxDepth)
	}
	if err != nil {
		return nil, partError(p.name, err)
	}
	return token, nil
}

// nextElement returns the next opening tag at any depth, which starts a new item.
func (p *partReader) nextElement() (xml.StartElement, error) {
	for {
		p.limited.N = maxItemXML
		token, err := p.token()
		if element, ok := token.(xml.StartElement); ok || err != nil {
			return element, err
		}
	}
}

// eachChild shows visit the children of the element that has just been opened, and reads up to its end.
// It passes over whatever visit leaves unread of a child.
func (p *partReader) eachChild(visit func(child xml.StartElement) error) error {
	for depth := p.depth; p.depth >= depth; {
		token, err := p.token()
		if child, ok := token.(xml.StartElement); ok && p.depth == depth+1 {
			err = visit(child)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// appendText appends the characters of the element that has just been opened.
func (p *partReader) appendText(text []byte) ([]byte, error) {
	for depth := p.depth; p.depth >= depth; {
		token, err := p.token()
		if err != nil {
			return nil, err
		}
		if characters, ok := token.(xml.CharData); ok {
			text = append(text, characters...)
		}
	}
	return text, nil
}

// appendRichText appends a text that may come in runs with formats of their own.
// It leaves out the phonetic guides that Japanese workbooks keep beside it.
func (p *partReader) appendRichText(text []byte) ([]byte, error) {
	err := p.eachChild(func(child xml.StartElement) (err error) {
		switch child.Name.Local {
		case "t":
			text, err = p.appendText(text)
		case "r":
			text, err = p.appendRichText(text)
		}
		return err
	})
	return text, err
}

// escapes are how a workbook writes characters that XML cannot hold, such as _x000D_ for CR.
var escapes = regexp.MustCompile(`(_x[0-9A-Fa-f]{4}_)+`)

func unescape(text []byte) []byte {
	if !escapes.Match(text) {
		return text
	}
	return escapes.ReplaceAllFunc(text, func(run []byte) []byte {
		var units []uint16
		for ; len(run) > 0; run = run[len("_x000D_"):] {
			unit, _ := strconv.ParseUint(string(run[2:6]), 16, 16) // The regexp has checked it.
			units = append(units, uint16(unit))
		}
		return []byte(string(utf16.Decode(units)))
	})
}

// attribute returns the value of an attribute in any namespace, or "".
func attribute(element xml.StartElement, name string) string {
	for _, attr := range element.Attr {
		if attr.Name.Local == name {
			return attr.Value
		}
	}
	return ""
}
