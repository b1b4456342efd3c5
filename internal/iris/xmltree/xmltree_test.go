package xmltree

import (
	"bytes"
	"encoding/binary"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/dialtree/dialtree/internal/testenv"
)

var wellFormed = []string{
	`<a/>`,
	`<?xml version="1.0" encoding="utf-8" standalone='no' ?><!-- c --><?p q?>` +
		`<a b = 'x"' c="&lt;&#65;&#x1F4DE;"> t </a ><!---->`,
	`<p:a xmlns:p="urn:p" xmlns="urn:d" p:b="1" b="2" xml:lang="de"><b xmlns=""><p:c/></b><c xmlns:p="urn:q"><p:d/>` +
		`</c></p:a>`,
	"<a>one<![CDATA[<&]]]>\r\ntwo<b>in</b>three&amp;<?p?></a>\n",
	"<größe wert='Ö'>日本</größe>",
}

func repeated(format string, count int) (text string) {
	for i := range count {
		text += fmt.Sprintf(format, i)
	}
	return text
}

func TestRefusalsAndLimits(t *testing.T) {
	t.Parallel()
	nested := func(depth int) string { return strings.Repeat("<a>", depth) + strings.Repeat("</a>", depth) }
	declared := func(inner string) string {
		return "<a" + repeated(` xmlns:a%d="u"`, MaxNamespaces/2) + "><b" + repeated(` xmlns:b%d="u"`, MaxNamespaces/2) +
			">" + inner + "</b></a>"
	}
	for document, want := range map[string]error{
		nested(MaxDepth): nil, nested(MaxDepth + 1): ErrDepth,
		"<a" + repeated(` a%d=""`, MaxAttributes) + "/>":   nil,
		"<a" + repeated(` a%d=""`, MaxAttributes+1) + "/>": ErrAttributes,
		declared("<c/>"): nil, declared(`<c xmlns="u"/>`): ErrNamespaces,
		``: ErrSyntax, `<a>`: ErrSyntax, `<a></ab>`: ErrSyntax, `<a/><a/>`: ErrSyntax, `<a b="1" b="2"/>`: ErrSyntax,
		`<a b="<"/>`: ErrSyntax, `<a>]]></a>`: ErrSyntax, `<?xml encoding="UTF-8"?><a/>`: ErrSyntax,
		`<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>`: ErrDoctype,
		`<a>&e;</a>`: ErrReference, `<a>&#0;</a>`: ErrReference, `<a>&#xD800;</a>`: ErrReference,
		`<p:a/>`: ErrNamespace, `<a p:b=""/>`: ErrNamespace, `<a xmlns:p=""/>`: ErrNamespace, `<a xsi:nil="true"/>`: nil,
		"<a>\x01</a>": ErrCharacter, "<a>\xe4</a>": ErrEncoding,
		`<?xml version="1.0" encoding="ISO-8859-1"?><a/>`: ErrEncoding,
		"\xff\xfe<\x00a": ErrEncoding, "\xff\xfe<\x00\x00\xd8": ErrEncoding,
	} {
		if _, err := Parse([]byte(document)); !errors.Is(err, want) {
			t.Errorf("%.80q: %v, want %v", document, err, want)
		}
	}
}

func TestEncodings(t *testing.T) {
	t.Parallel()
	const document = "<a b='x\ty'>Ö📞</a>"
	forms := [][]byte{[]byte(document), []byte("\ufeff" + document)}
	for _, order := range []binary.AppendByteOrder{binary.BigEndian, binary.LittleEndian} {
		var form []byte
		for _, unit := range utf16.Encode([]rune("\ufeff" + document)) {
			form = order.AppendUint16(form, unit)
		}
		forms = append(forms, form, form[2:])
	}
	for _, form := range forms {
		root, err := Parse(form)
		if value, _ := root.Attr("b"); err != nil || root.Text != "Ö📞" || value != "x y" {
			t.Errorf("%q: %+v, %v", form, root, err)
		}
	}
}

// encoding/xml lets too much through to say what must be refused, so xmllint does.
func TestAgreesWithXmllintOnDamagedDocuments(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 2))
	pieces := []string{
		"", "", "<", ">", "/", "&", ";", `"`, "'", "=", " ", "-", "?", "!", "]", "a", "1", "p:", "--", "<b/>", "</a>",
		"]]>", "\n",
	}
	files, args := testenv.Files{}, []string{"--noout"}
	for i := range 1500 {
		document := []rune(wellFormed[i%len(wellFormed)])
		at := random.IntN(len(document))
		name := fmt.Sprint(i, ".xml")
		files[name], args = string(document[:at])+pieces[random.IntN(len(pieces))]+string(document[at+random.IntN(2):]),
			append(args, name)
	}
	refused := map[string]bool{}
	report := testenv.Exec(t, testenv.Dir(t, files), "", "xmllint", args...).Stderr
	for _, match := range regexp.MustCompile(
		`(?m)^(\d+\.xml):\d+: (?:parser|namespace) error : (.*)`).FindAllStringSubmatch(report, -1) {
		refused[match[1]] = refused[match[1]] || !strings.Contains(match[2], "is not a valid URI")
	}
	for name, document := range files {
		// xmllint knows more encodings, and only warns of the version "1.".
		_, err := Parse([]byte(document))
		if (err != nil) != refused[name] && !errors.Is(err, ErrEncoding) && !strings.Contains(document, `"1."`) {
			t.Errorf("%q: %v, but refused by xmllint: %v", document, err, refused[name])
		}
	}
}

// outline is what both parsers must see alike. encoding/xml does not normalize attribute values.
func outline(e *Element) string {
	text := fmt.Sprintf("<%q %s", Collapse(e.Space), e.Name)
	for _, a := range e.Attrs {
		text += fmt.Sprintf(" %s=%q", a.Name, Collapse(a.Value))
	}
	for child := range e.Children() {
		text += outline(child)
	}
	if e.First != nil && Collapse(e.Text) == "" {
		return text + ">"
	}
	return text + e.Text + ">"
}

func referenceTree(data []byte) (*Element, error) {
	decoder := xml.NewDecoder(bytes.NewReader(data))
	open := []*Element{{}}
	for {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return open[0].First, nil
		} else if err != nil {
			return nil, err
		}
		switch parent := open[len(open)-1]; token := token.(type) {
		case xml.StartElement:
			e, link := &Element{Space: token.Name.Space, Name: token.Name.Local}, &parent.First
			for _, a := range token.Attr {
				if a.Name.Space != "xmlns" && a.Name != (xml.Name{Local: "xmlns"}) {
					e.Attrs = append(e.Attrs, Attr{Name: a.Name.Local, Value: a.Value})
				}
			}
			for *link != nil {
				link = &(*link).Next
			}
			*link, open = e, append(open, e)
		case xml.EndElement:
			open = open[:len(open)-1]
		case xml.CharData:
			parent.Text += string(token)
		}
	}
}

// Where encoding/xml knows less than the fifth edition of XML 1.0.
var knownDifference = regexp.MustCompile(`invalid XML name|unsupported version|CharsetReader`)

func FuzzParse(f *testing.F) {
	for _, document := range wellFormed {
		f.Add([]byte(document))
	}
	var reused Parser
	f.Fuzz(func(t *testing.T, data []byte) {
		root, err := reused.Parse(data)
		if err != nil || byteOrder(data) != nil || bytes.Contains(data, []byte("xsi:")) ||
			bytes.Count(data, []byte("xmlns")) != bytes.Count(data, []byte(" xmlns")) {
			return
		}
		want, err := referenceTree(data)
		if err != nil && !knownDifference.MatchString(err.Error()) {
			t.Fatalf("accepted, but encoding/xml says: %v", err)
		}
		if err == nil && outline(root) != outline(want) {
			t.Fatalf("got %s\nwant %s", outline(root), outline(want))
		}
	})
}

func FuzzWrite(f *testing.F) {
	f.Add("a <b> & \"c\" ]]> \t\r\n Ö \x00 \xff \ufffe")
	f.Fuzz(func(t *testing.T, text string) {
		document := new(Writer).Start("a").Attr("b", text).Leaf("c", text).Finish()
		var got struct {
			B string `xml:"b,attr"`
			C string `xml:"c"`
		}
		want := []rune(text)
		for i, r := range want {
			if !IsCharacter(r) {
				want[i] = '\ufffd'
			}
		}
		if err := xml.Unmarshal(document, &got); err != nil || got.B != string(want) || got.C != string(want) {
			t.Fatalf("%q reads as %q, %v", document, got, err)
		}
	})
}
