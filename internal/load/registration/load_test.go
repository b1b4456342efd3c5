package registration

import (
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/registry"
	"github.com/dialtree/dialtree/internal/testenv"
)

// read takes names and texts in turn, and returns a line for each entry.
func read(files ...string) (string, *load.Job) {
	l := newLoader(&load.Job{})
	for file := range slices.Chunk(files, 2) {
		l.parse(file[0], []byte(file[1]))
	}
	if l.finish() == nil {
		return "", l.job
	}
	var lines []string
	for _, e := range l.entries {
		lines = append(lines, describe(slices.Collect(e.Values(registry.Full))))
	}
	return strings.Join(lines, "\n"), l.job
}

func describe(values []registry.Value) string {
	var words []string
	for _, v := range values {
		word := v.Field.Name + "=" + v.Text
		if v.Target != nil {
			word += "→" + v.Target.Handle + v.Target.Name
		}
		if len(v.Parts) > 0 {
			word += "(" + describe(v.Parts) + ")"
		}
		words = append(words, word)
	}
	return strings.Join(words, " ")
}

func wantEntries(t *testing.T, want string, files ...string) {
	t.Helper()
	if got, job := read(files...); got != want || job.Err() != nil {
		t.Errorf("%.300q\n got %.300s\nwant %.300s\nfaults: %v", files, got, want, job.Err())
	}
}

// wantFault checks that there is one fault, which starts with where and holds cause.
func wantFault(t *testing.T, where, cause string, files ...string) {
	t.Helper()
	_, job := read(files...)
	if got := fmt.Sprint(job.Err()); job.Faults.Count != 1 || !strings.HasPrefix(got, where+": ") ||
		!strings.Contains(got, cause) {
		t.Errorf("%.300q\n got %.600s\nwant %s: … %s", files, got, where, cause)
	}
}

func TestValues(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"enums: {e164Number: +43123, enumHandle: 007}": "" +
			"e164Number=+43123 enumHandle=007",
		"service: {operatorName: \x84Gru\xdf\x93}": "operatorName=„Gruß“",
		"service: {operatorName: Grüße f\xfcr}": "" +
			"operatorName=Grüße für",
		"enums: {e164Number: 0043 1 23, branch: Carrier}": "" +
			"e164Number=+43123 branch=carrier",
		"contacts: {contactHandle: 1e3, postalAddress: {country: NO, postalCode: 0150, city: yes}}": "" +
			"contactHandle=1e3 postalAddress=(city=yes postalCode=0150 country=NO)",
		"contacts: {contactHandle: c, commonName: Null, eMail: null, sip: ~, fax: '', phone: []}": "" +
			"contactHandle=c commonName=Null",
		"contacts: {contactHandle: c, phone: [+43.123, 01 23 ext. 4], commonName: \" a \\t b\\n\"}": "" +
			"contactHandle=c commonName=a b phone=+43.123 phone=01 23 ext. 4",
		"contacts:\n- contactHandle: c\n  postalAddress:\n    address: |\n      a\n      - b\n": "" +
			"contactHandle=c postalAddress=(address=a\n- b)",
		"hosts: {hostName: NS.Bücher.example., ipV6Address: '2001:DB8:0::1'}": "" +
			"hostName=ns.xn--bcher-kva.example ipV6Address=2001:db8::1",
		"hosts: {hostName: a.test, hostHandle: h}\nenums: {e164Number: 1, nameServer: [H, A.test.]}": "" +
			"hostHandle=h hostName=a.test\ne164Number=+1 nameServer=→ha.test nameServer=→ha.test",
		"domains: {domainName: a, status: [dispute, {delete: , renew: {ticket: [1, 2]}}]}": "" +
			"domainName=a status=dispute status=delete status=renew(ticket=1 ticket=2)",
		"registrationAuthorities: {handle: r, registry: no, registrar: yes, serviceInstance: a.b}": "" +
			"handle=r serviceInstance=(authority=a.b entityClass=iris entityName=id) registrar=",
		"local: {AUP: {legal: [Yes, {text: Ja, language: de}]}}": "" +
			"property=(text=Yes name=legal) property=(text=Ja name=legal language=de)",
		"x-all: &d {branch: i, enumHandle: a}\nenums:\n- {<<: *d, e164Number: 1, enumHandle: b}": "" +
			"e164Number=+1 branch=i enumHandle=b",
		"enums:\n- &e {e164Number: 1, branch: i}\n- e164Number: 2\n- {<<: *e, e164Number: 3}\n": "" +
			"e164Number=+1 branch=i\ne164Number=+2\ne164Number=+3 branch=i",
		"enums: {e164Number: 1}\nenums: {e164Number: 2}\n---\nenums: {e164Number: 3}\n...\n": "" +
			"e164Number=+1\ne164Number=+2\ne164Number=+3",
	} {
		wantEntries(t, want, "r.yaml", text)
	}
}

func TestDatesGoToUTC(t *testing.T) {
	t.Parallel()
	const entry = "domains:\n  domainName: a\n  createdDateTime: "
	for text, want := range map[string]string{
		"2030-01-31": "2030-01-31T00:00:00Z", "2030-1-2": "2030-01-02T00:00:00Z", "2030-01-31 12:30": "2030-01-31T12:30:00Z",
		"2030-01-01T00:30:00+01:00": "2029-12-31T23:30:00Z", "2030-01-01 12:00:00.25-05": "2030-01-01T17:00:00.25Z",
		"2030/1/2": "2030-01-02T00:00:00Z", "2 Jan 2030": "2030-01-02T00:00:00Z",
		"2030-01-01t12:00:00 +0530": "2030-01-01T06:30:00Z", "2030-01-01 12:00:00 UTC": "2030-01-01T12:00:00Z",
	} {
		wantEntries(t, "domainName=a createdDateTime="+want, "r.yaml", entry+text)
	}
	for _, text := range []string{
		"01/02/2030", "2030-02-30", "0000-01-01", "9999-12-31T23:00:00-02:00", "2030-01-01 12:00 CET", "1893456000",
	} {
		wantFault(t, "r.yaml:3", "write it as 2030-01-31", "r.yaml", entry+text)
	}
}

func TestFaults(t *testing.T) {
	t.Parallel()
	// The earlier entries make sure that lines are counted right after a cut.
	const contact = "contacts:\n  - contactHandle: a\n  # next\n\n  - contactHandle: b\n  - contactHandle: c\n    "
	const enum = "enums:\n- e164Number: 1\n- e164Number: 2\n  "
	for _, c := range []struct {
		text  string
		line  int
		cause string
	}{
		{"- a", 1, "not a map of sections"},
		{"\ncontact: []", 2, "write contacts"},
		{"contacts: [a]", 1, "takes keys with values"},
		{contact + "email: a@b", 7, "write eMail"},
		{contact + "colour: red", 7, "use one of contactHandle, commonName"},
		{contact + "contactHandle: d", 7, "already given on line 6"},
		{contact + "\n  - contactHandle: B", 8, `contacts already has "B", at r.yaml:5`},
		{contact + "\n  - commonName: x", 8, "has no contactHandle"},
		{contact + "commonName: [a, b]", 7, "takes one value"},
		{contact + "commonName: {a: b}", 7, "takes text"},
		{contact + `commonName: "a\0"`, 7, "control character U+0000"},
		{contact + "commonName: a\x1b", 7, "control character U+001B"},
		{contact + "commonName: !x a", 7, "tag"},
		{contact + "language: de_AT", 7, "language tag"},
		{contact + "type: firm", 7, "use one of person"},
		{contact + "type: {person: , role: }", 7, "takes one value"},
		{contact + "phone: +43 (0)1 234", 7, "trunk prefix"},
		{contact + "postalAddress: {address: Ring 1, Top 3}", 7, "quotes around text that holds a comma"},
		{contact + "public: [mail]", 7, "not a field to list under public"},
		{contact + "private: contactHandle", 7, "always public"},
		{contact + "denied: eMail", 7, "not a key"},
		{enum + "registrant: nobody", 4, `registrant refers to "nobody", which is not in contacts`},
		{enum + "registrar: {authority: a, entityClass: b}", 4, "has no entityName"},
		{enum + "\n- e164Number: +1", 5, "+1 is already registered at r.yaml:2"},
		{enum + "\n- e164Number: 4.36641E+11", 5, "spreadsheet"},
		{enum + "\n- e164Number: +43123xx", 5, "not a phone number"},
		{enum + "branch: a.b", 4, "not a branch label"},
		{enum + "status: ok", 4, "use one of active"},
		{enum + "status: {delete: {actor: me}}", 4, "use one of registry"},
		{enum + "status: {other: {subStatus: {value: a}}}", 4, "has no authority"},
		{"hosts: {hostName: a, ipV4Address: '::1'}", 1, "IP version"},
		{"hosts: {hostName: a..b}", 1, "labels of 1 to 63"},
		{"hosts:\n- hostName: a\n- hostName: A.", 3, "hosts already has"},
		{"registrationAuthorities: {handle: a, registry: perhaps}", 1, "neither true nor false"},
		{"service: {}\nservice: {}", 2, "already given at r.yaml:1"},
		{"local: {AUP: {legal: No bulk use, ever}}", 1, "holds a comma"},
		{"local: {AUP: {}}", 1, "has no property"},
		{"local: {AUP: {a: {text: b, uri: 'http://a/%zz'}}}", 1, "not a URI"},

		{contact + "eMail: a\n\tsip: b", 8, "not tabs"},
		{contact + "eMail: a\n   sip: b\n  - contactHandle: d", 8, "indentation"},
		{contact + "eMail: a\n - contactHandle: d", 8, "indentation"},
		{contact + "eMail: a\n      sip: b", 8, "indent the key"},
		{contact + "commonName: a: b", 7, "holds a colon"},
		{contact + "commonName: \"a\n  - contactHandle: d\n", 7, "close the quote"},
		{contact + "eMail: [a, b\n    sip: c\n", 7, "close the bracket"},
		{contact + `commonName: "C:\path"`, 7, "backslash"},
		{contact + "commonName: *star", 7, "no such anchor"},
		{contact + "eMail:\u00a0a\n    sip: b", 7, "no-break space"},
		{" \n", 1, "the file is empty"},
		{"a: b: c", 1, "holds a colon"},
	} {
		wantFault(t, fmt.Sprint("r.yaml:", c.line), c.cause, "r.yaml", c.text)
	}
}

func TestJSON(t *testing.T) {
	t.Parallel()
	const text = "{\n\t\"contacts\"\n\t:[{\"contactHandle\":1.50,\t" +
		"\"commonName\":\"\\ud83d\\ude00\\/\\u00e9\",\"fax\":null,\"sip\":\"null\"}],\n" +
		"\t\"registrationAuthorities\":{\"handle\":\"r\",\"registry\":true,\"other\":false},\"enums\":[{\n" +
		"\"e164Number\":43123456789012}]}"
	for _, name := range []string{"r.json", "r.yaml"} {
		wantEntries(t, "contactHandle=1.50 commonName=😀/é sip=null\nhandle=r registry=\ne164Number=+43123456789012",
			name, text)
	}
	wantFault(t, "r.json:5", "not a phone number", "r.json", strings.Replace(text, "43123456789012", `"x1"`, 1))
	wantFault(t, "r.json:3", "not JSON", "r.json", strings.Replace(text, `"null"}`, `"null",}`, 1))
	wantFault(t, "r.json:5", "not JSON", "r.json", text[:len(text)-1])
	wantFault(t, "r.json:1", "not a map of sections", "r.json", "[{}]")
	wantFault(t, "r.json:1", "not JSON", "r.json", strings.Repeat("[", 1e6))
	wantFault(t, "r.yaml:1", "not YAML", "r.yaml", strings.Repeat("[", 1e6))
}

func TestSeveralFiles(t *testing.T) {
	t.Parallel()
	const enums, contacts = "enums: {e164Number: 1, registrant: c}", `{"contacts": [{"contactHandle": "C"}]}`
	wantEntries(t, "e164Number=+1 registrant=→C\ncontactHandle=C", "a.yaml", enums, "b.json", contacts)
	wantFault(t, "c.json:1", "at b.json:1", "b.json", contacts, "c.json", contacts)
	wantFault(t, "b.json:1", "not JSON", "a.yaml", enums, "b.json", contacts[1:]) // and no dangling handle
}

func loadBytes(t *testing.T, job *load.Job, content []byte) *registry.Data {
	t.Helper()
	path := filepath.Join(t.TempDir(), "r.yaml")
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(job, []string{path}, nil)
}

func gzipped(content []byte) []byte {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = w.Write(content)
	_ = w.Close()
	return packed.Bytes()
}

func TestEncodingsAndLineEndings(t *testing.T) {
	t.Parallel()
	for name, e := range map[string]encoding.Encoding{
		"UTF-8": unicode.UTF8, "UTF-8 marked": unicode.UTF8BOM, "Windows-1252": charmap.Windows1252,
		"UTF-16LE":        unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":        unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16 unmarked": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-32":          utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
	} {
		for _, ending := range []string{"\n", "\r\n", "\r"} {
			for _, text := range []string{
				"service:\n\n  operatorName: Bücher €\n", "{\"service\":\n\n{\"operatorName\": \"Bücher €\"}}\n\x1a",
			} {
				encode := func(text string) []byte {
					encoded, _ := e.NewEncoder().Bytes([]byte(strings.ReplaceAll(text, "\n", ending)))
					return encoded
				}
				var job, faulty load.Job
				var view registry.View
				view.Add(registry.NewZones(nil), loadBytes(t, &job, encode(text)))
				got := describe(slices.Collect(view.Entity(registry.Service, registry.ServiceHandle).Values(registry.Full)))
				if got != "operatorName=Bücher €" || (job.Warnings.Count > 0) != (e == charmap.Windows1252) {
					t.Errorf("%s, %q: got %q, %v, %v", name, ending, got, job.Err(), job.Warnings.Lines())
				}
				loadBytes(t, &faulty, encode(strings.Replace(text, "operatorName", "operator", 1)))
				if faulty.Err() == nil || faulty.Faults.Listed[0].Line != 3 {
					t.Errorf("%s, %q: got %v, want a fault on line 3", name, ending, faulty.Err())
				}
			}
		}
	}
}

func TestFiles(t *testing.T) {
	t.Parallel()
	var absent, empty, cut, packed load.Job
	if Load(&absent, []string{"absent.yaml"}, nil) != nil || len(absent.Files) != 1 {
		t.Errorf("an absent file must fail, and be watched: %+v", absent)
	}
	if loadBytes(t, &empty, []byte("# nothing\n")) == nil || empty.Warnings.Count != 1 {
		t.Errorf("a file of comments must load with a warning: %+v", empty)
	}
	content := gzipped([]byte("enums: {e164Number: 1}"))
	if data := loadBytes(t, &packed, content); data == nil || data.Len() != 1 {
		t.Errorf("gzip: %v", packed.Err())
	}
	if loadBytes(t, &cut, content[:len(content)-4]) != nil {
		t.Error("a gzip file that was cut short has loaded")
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if loadBytes(t, &load.Job{Context: ctx}, content) != nil {
		t.Error("a cancelled job has loaded")
	}
}

func TestLimits(t *testing.T) {
	t.Parallel()
	merges := func(n int) string {
		return "enums: " + strings.Repeat("{<<: ", n) + "{e164Number: 1}" + strings.Repeat("}", n)
	}
	for _, c := range []struct {
		limit int
		text  func(n int) string
		cause string
	}{
		{maxLine, func(n int) string {
			return "service: {operatorName: " + strings.Repeat("é", n) + "}"
		}, "more than 1000 characters"},
		{maxText, func(n int) string {
			return "local: {a: {b: " + strings.Repeat("é", n) + "}}"
		}, "more than 16000 characters"},
		{maxValues, func(n int) string {
			return "service: {eMail: [" + strings.Repeat("a,", n) + "]}"
		}, "more than 1000 values"},
		{maxMergeDepth, merges, "more than 16 deep"},
	} {
		if _, job := read("r.yaml", c.text(c.limit)); job.Err() != nil {
			t.Errorf("at the limit: %v", job.Err())
		}
		wantFault(t, "r.yaml:1", c.cause, "r.yaml", c.text(c.limit+1))
	}
}

func TestFileLimit(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "r.yaml")
	const limit = 1 << 20
	for size, fits := range map[int]bool{limit: true, limit + 1: false} {
		if err := os.WriteFile(path, gzipped(bytes.Repeat([]byte("#"), size)), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := readText(&load.Job{}, path, limit); (err == nil) != fits {
			t.Errorf("%d octets: %v", size, err)
		}
	}
}

func TestAliasBombs(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	wide := func(entries int) string {
		text := "x-a: &a [" + strings.Repeat("a,", 1000) + "]\ncontacts: ["
		for i := range entries {
			text += fmt.Sprintf("{contactHandle: c%d, eMail: *a},", i)
		}
		return text + "]"
	}
	if _, job := read("r.yaml", strings.ReplaceAll(wide(1000), "eMail", "legalId")); job.Err() != nil {
		t.Errorf("within the allowance: %v", job.Err())
	}
	wantFault(t, "r.yaml:1", "aliases expand", "r.yaml", wide(1100))

	deep := "x-0: &a0 {branch: i}\n"
	for i := range 12 {
		deep += fmt.Sprintf("x-%d: &a%[1]d {<<: [%s]}\n", i+1, strings.Repeat(fmt.Sprintf("*a%d,", i), 10))
	}
	if _, job := read("r.yaml", deep+"enums: *a12"); job.Faults.Count != 1 ||
		!strings.Contains(job.Err().Error(), "aliases expand") {
		t.Errorf("a bomb of merge keys: %v", job.Err())
	}
	wantFault(t, "r.yaml:1", "in a circle", "r.yaml", "enums: &a {<<: *a}")
	wantFault(t, "r.yaml:1", "takes keys with values", "r.yaml", "enums: &a [*a]")
}

// FuzzLoad also checks that cutting a file into documents changes no value.
func FuzzLoad(f *testing.F) {
	example, err := os.ReadFile("../../../zones/registry.yaml")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(string(example))
	f.Add(`{"enums": [{"e164Number": 1, "status": [{"delete": {"description": "a"}}]}], "local": {"a": {"b": "c"}}}`)
	f.Add("enums:\n- &a\n  e164Number: 1\n- <<: *a\n  enumHandle: |\n   - a\n  branch: i\n")
	f.Fuzz(func(t *testing.T, text string) {
		got, job := read("r.yaml", text)
		for _, fault := range job.Faults.Listed {
			if fault.Line < 1 {
				t.Errorf("no line: %v", fault)
			}
		}
		if job.Err() != nil || !strings.Contains(text, "\nenums:\n") && !strings.HasPrefix(text, "enums:\n") ||
			strings.ContainsAny(text, "|>'\"") {
			return
		}
		// With a space before its colon, a section is not cut.
		whole := strings.ReplaceAll("\n"+text, "\nenums:\n", "\nenums :\n")
		if want, _ := read("r.yaml", whole); got != want {
			t.Errorf("cut:\n%s\nwhole:\n%s", got, want)
		}
	})
}

func BenchmarkLoad(b *testing.B) {
	const count = 100_000
	var contacts, enums strings.Builder
	for i := range count {
		fmt.Fprintf(&contacts, "  - contactHandle: c%d\n    commonName: Holder %[1]d\n    organization: Firm %[1]d\n"+
			"    eMail: h%[1]d@example.net\n"+
			"    postalAddress: {city: Wien, country: AT}\n    public: [organization]\n", i)
		fmt.Fprintf(&enums, "  - e164Number: +431%07d\n    enumHandle: e%[1]d\n    registrant: c%[1]d\n"+
			"    expirationDateTime: 2030-01-01\n"+
			"    status: [{transfer: {actor: registrar, disposition: prohibited}}]\n", i)
	}
	text := []byte("contacts:\n" + contacts.String() + "enums:\n" + enums.String())
	b.ReportAllocs()
	for b.Loop() {
		l := newLoader(&load.Job{})
		l.parse("r.yaml", text)
		if data := l.finish(); data == nil || data.Len() != 2*count {
			b.Fatal(l.job.Err())
		}
	}
}
