package table

import (
	"bytes"
	"compress/gzip"
	"encoding/csv"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"github.com/dialtree/dialtree/internal/load/delimited"
)

const cleanFile = "number,name,note\n+436641234567,Müller,a\n+43664123xxxx,Zoë,\n"

var cleanRows = []string{
	"+436641234567 !^.*$!sip:M%C3%BCller@example.net!",
	"+436641230000 to +436641239999 !^.*$!sip:Zo%C3%AB@example.net!",
}

func encoded(t *testing.T, e encoding.Encoding, text string) string {
	out, err := e.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return out
}

func gzipped(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return out.String()
}

func TestFileForms(t *testing.T) {
	swap := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(cleanFile) }
	number := func(form string) string { return swap("+436641234567", form) }
	forms := map[string]string{
		"clean":           cleanFile,
		"semicolons":      swap(",", ";"),
		"tabs":            swap(",", "\t"),
		"bars":            swap(",", " | "),
		"sep line":        "sep=;\r\n" + swap(",", ";"),
		"sep line, other": "\"sep=:\"\n" + swap(",", ":"),
		"byte-order mark": "\ufeff" + cleanFile,
		"UTF-16LE": encoded(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
			swap(",", "\t", "\n", "\r\n")),
		"UTF-16BE, no mark":        encoded(t, unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), cleanFile),
		"Windows-1252":             encoded(t, charmap.Windows1252, number("\u00a0+43\u00a0664–1234567")),
		"gzip":                     gzipped(cleanFile),
		"CRLF":                     swap("\n", "\r\n"),
		"CR":                       swap("\n", "\r"),
		"no last line end":         strings.TrimSuffix(cleanFile, "\n"),
		"DOS end of file":          cleanFile + "\x1a",
		"titles":                   "Ported numbers, 2026; all\nAs of 2026-01-31 12:00,,\n,,\n\n" + cleanFile,
		"date as title":            "2026-01-31\n" + cleanFile,
		"empty rows":               swap("\n", "\n\n,,\n  \n"),
		"comments":                 swap("\n", "\n# it's \"a, comment\n  # too\n"),
		"header in a comment":      "# Ported numbers\n# " + cleanFile,
		"header case":              swap("number,name", " NUMBER , Name"),
		"joined exports":           swap(",a\n", ",a\n\ufeffnumber,name,note\n"),
		"trailing delimited.Usual": swap("\n", ",,\n"),
		"empty cells left off":     swap("Zoë,", "Zoë"),
		"quotes":                   swap("number", `"number"`, "Müller", ` "Müller" `, ",a", `,"a, ""b"""`),
		"stray quotes":             swap(",a", `,"Alpha" Ltd`, "Zoë,", `Zoë,5" disk`),
		"line break in a cell":     swap(",a", ",\"a\r\nb\""),
		"commas in another kind":   swap(",a", ";a,b,c,d", ",", ";"),
		"comment in quotes":        swap(",a\n", ",a\n\"# one, two\",,\n"),
		"psql":                     swap(",note\n", " | note\n-------+------+-----\n", ",", " | ") + "(2 rows)\n",
		"sqlcmd":                   swap(",note\n", ",note\n------,----,----\n") + "\n(2 rows affected)\n",
		"00":                       number("00436641234567"),
		"no plus":                  number("436641234567"),
		"spaces":                   number(" +43 664\u00a0123\u202f45 67 "),
		"dashes and brackets":      number("+43 (664) 123-45-67"),
		"tel":                      number("tel:+43-664-1234567"),
		"apostrophe":               number("'+436641234567"),
		"formula":                  number(`="00436641234567"`),
	}
	for name, text := range forms {
		t.Run(name, func(t *testing.T) {
			wantRows(t, text, uriSpec("sip:{name}@example.net"), cleanRows...)
			wantRows(t, text, uriSpec("sip:{2}@example.net").withNumber("+{1}"), cleanRows...)
		})
	}
}

func TestKeys(t *testing.T) {
	spec, record := uriSpec("sip:a@b"), " !^.*$!sip:a@b!"
	wantRows(t, "Number;Prefix;First;Last\n+431;;;\n;+4315;;\n;;+43100;+43149\n", spec,
		"+431"+record, "prefix +4315"+record, "+43100 to +43149"+record)
	wantRows(t, "4\n", spec.withNumber("{1}"), "+4"+record)
	wantRows(t, "number\n+431\n+432\n", spec, "+431"+record, "+432"+record)
	wantRows(t, "43664\t123\n", spec.withPrefix("+{1}"), "prefix +43664"+record)
	wantRows(t, "43664|A1, TA\n43665|B; C\n", spec.withPrefix("+{1}"), "prefix +43664"+record, "prefix +43665"+record)
	wantRows(t, "Код;От;До\n900;0;61 999\n'901;0000062000;62999\n", spec.withRange("+4{1}{2:7}", "+4{1}{3:7}"),
		"+49000000000 to +49000061999"+record, "+49010062000 to +49010062999"+record)
	wantRows(t, "from,last\n431,439\n", spec.withRange("{from}", ""), "+431 to +439"+record)
	wantRows(t, "National Number\n0664 123\n", spec.withNumber("+43{national_number:0}"), "+43664123"+record)
	wantRows(t, "block\n664123\n", spec.withNumber("+43{block}xx"), "+4366412300 to +4366412399"+record)
	wantRows(t, "e164,first,last\n431,Example,Holder\n", spec.withNumber("{E164}"), "+431"+record)
}

func TestURIs(t *testing.T) {
	for _, c := range []struct{ uri, cell, want string }{
		{"sip:{e164}@{c}", "b", `!^(.*)$!sip:\1@b!`},
		{"sip:{digits}@{c}", "b", `!^\+?(.*)$!sip:\1@b!`},
		{"sip:{digits}@{c};n={E164}", "b", `!^\+?(.*)$!sip:\1@b;n=+\1!`},
		{"{c}", "sip:a%20b@[::1];x=y", `!^.*$!sip:a%20b@[::1];x=y!`},
		{"sip:a!b@h;c={c}", `A B!\1$1%zz<é>`, `!^.*$!sip:a%21b@h;c=A%20B%21%5C1%241%25zz%3C%C3%A9%3E!`},
		{"tel:1;rn={c}", "'+4312", `!^.*$!tel:1;rn=+4312!`},
		{"tel:1;rn={c:4}", "7", `!^.*$!tel:1;rn=0007!`},
	} {
		wantRows(t, "number,c\n+431,"+c.cell+"\n", uriSpec(c.uri), "+431 "+c.want)
	}
	wantRows(t, "number,a,b\n41,x,y\n42,,y\n43,x\n44,,\n", uriSpec("sip:{a}", "sip:{b}"),
		"+41 !^.*$!sip:x! !^.*$!sip:y!", "+42 !^.*$!sip:y!", "+43 !^.*$!sip:x!")
}

func TestExportedNullIsEmpty(t *testing.T) {
	wantRows(t, "number\tprefix\ta\tb\n41\t\\N\t\\N\ty\nNULL\t42\tx\tNULL\n43\t\t\"NULL\"\t\n",
		uriSpec("sip:{a}", "sip:{b}"),
		"+41 !^.*$!sip:y!", "prefix +42 !^.*$!sip:x!", "+43 !^.*$!sip:NULL!")
	wantRows(t, "number | a    | b\n41     | NULL | y\n42     |x     | \\N\n43     |NULL  | NULLs\n",
		uriSpec("sip:{a}", "sip:{b}"),
		"+41 !^.*$!sip:y!", "+42 !^.*$!sip:x!", "+43 !^.*$!sip:NULLs!")
}

// Whatever encoding/csv writes, the scanner reads back.
func TestScannerReadsCSV(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		cell := rapid.StringOfN(rapid.RuneFrom([]rune("a1 \",;|\t\né")), 0, 6, -1)
		rows := rapid.SliceOf(rapid.SliceOfN(cell, 2, 4)).Draw(t, "rows")
		delimiter := rapid.SampledFrom([]byte(delimited.Usual)).Draw(t, "delimiter")
		var text bytes.Buffer
		w := csv.NewWriter(&text)
		w.Comma = rune(delimiter)
		if err := w.WriteAll(rows); err != nil {
			t.Fatal(err)
		}
		s, line := delimited.ScanText(text.Bytes(), delimiter), 1
		for _, want := range rows {
			if err := s.Scan(); err != nil || s.Line != line || fmt.Sprintf("%q", s.Cells) != fmt.Sprintf("%q", want) {
				t.Fatalf("line %d is %q, %v; want line %d, %q", s.Line, s.Cells, err, line, want)
			}
			line += 1 + strings.Count(strings.Join(want, ""), "\n")
		}
	})
}

// More routes than the Mapper recalls, in more text than the scanner's window.
func TestLongFile(t *testing.T) {
	text := []byte("number,host\r\n")
	var want []string
	for i := range 60000 {
		text = fmt.Appendf(text, "+43%07d,\"h%d.example\"\r\n", i, i%9001)
		want = append(want, fmt.Sprintf("+43%07d !^.*$!sip:h%d.example!", i, i%9001))
	}
	wantRows(t, string(text), uriSpec("sip:{host}"), want...)
	wantFault(t, string(text)+"oops,h\r\n", uriSpec("sip:{host}"), 60002, "not a phone number")

	packed := gzipped(string(text))
	if _, job := readText(t, packed[:len(packed)-20], uriSpec("sip:{host}")); !strings.Contains(fmt.Sprint(job.Err()),
		"cannot be read to its end") {
		t.Errorf("a cut-off gzip file gave %v", job.Err())
	}
}

func FuzzTable(f *testing.F) {
	f.Add(cleanFile)
	f.Add("sep=;\nTitle\nfirst;last;name\n431;439;\"a\"\"\nb\"\n")
	f.Add("# c\n43664|A1 TA\r4,3E+11|x")
	f.Fuzz(func(t *testing.T, text string) {
		for _, spec := range []Spec{
			uriSpec("sip:{e164}@{name}"), uriSpec("{2}").withRange("+4{1:3}", "4{3}"), uriSpec("tel:{2:3}").withPrefix("{1}"),
		} {
			if rows, job := readText(t, text, spec); len(rows) == 0 && job.Err() == nil {
				t.Error("neither rows nor a fault")
			}
		}
	})
}

func FuzzTemplates(f *testing.F) {
	f.Add("+{number}", "sip:{e164}@{name};x={digits}")
	f.Add("+4{1:7}xx", "{3:0}!")
	f.Fuzz(func(t *testing.T, key, uri string) {
		rows, _ := readText(t, cleanFile, uriSpec(uri).withNumber(key))
		for _, row := range rows {
			if strings.Count(row, "!") != 3 {
				t.Errorf("%q does not have three delimited.Usual", row)
			}
		}
	})
}
