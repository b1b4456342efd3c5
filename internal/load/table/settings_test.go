package table

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/simplifiedchinese"

	"github.com/dialtree/dialtree/internal/corefile"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/master"
	"github.com/dialtree/dialtree/internal/load/unpack"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

const toHost = "\nnaptr 100 10 E2U+sip sip:{host}"

var corefileWord = regexp.MustCompile(`"([^"]*)"|(\S+)`)

// parseSpec reads the lines of a numbers block, whose files lie in dir.
func parseSpec(dir, lines string) (spec Spec, err error) {
	var block []corefile.Statement
	for line := range strings.Lines(lines) {
		var words []string
		for _, word := range corefileWord.FindAllStringSubmatch(line, -1) {
			words = append(words, word[1]+word[2])
		}
		if len(words) > 0 && words[0] != "#" {
			block = append(block, corefile.Statement{Name: words[0], Args: words[1:], Root: dir})
		}
	}
	if err := Settings.Apply(&spec, block); err != nil {
		return spec, err
	}
	return spec, spec.Validate()
}

// served is a table in the zone e164.arpa, whose TTL is two days.
type served struct {
	t       testing.TB
	job     *load.Job
	summary Summary
	table   *zone.Table
	catalog *zone.Catalog
}

const testOrigin = "e164.arpa."

func emptyZone(t testing.TB) *zone.Layer {
	dir := testenv.Dir(t, testenv.Files{
		"db": "$TTL 172800\n@ SOA ns.example. h.example. 1 1 1 1 172800\n@ NS ns.example.\n",
	})
	return master.Load(&load.Job{Context: context.Background()}, filepath.Join(dir, "db"), testOrigin, testOrigin)
}

func serve(t testing.TB, layer *zone.Layer, tables ...*zone.Table) served {
	snapshot := zone.New(layer, tables, nil)
	return served{t: t, catalog: zone.NewCatalog(map[string]zone.Provider{testOrigin: snapshot})}
}

// inspect loads the table at path, with the given settings, among files.
func inspect(t testing.TB, path, settings string, files testenv.Files) served {
	t.Helper()
	dir := testenv.Dir(t, files)
	return inspectIn(t, dir, filepath.Join(dir, path), settings)
}

func inspectIn(t testing.TB, dir, path, settings string) served {
	t.Helper()
	spec, err := parseSpec(dir, settings)
	testenv.Must(t, err)
	job := new(load.Job)
	table, summary := Inspect(job, path, spec, zone.ScopeOf(testOrigin, testOrigin), time.Now())
	s := served{t: t}
	if table != nil {
		s = serve(t, emptyZone(t), table)
	}
	s.job, s.summary, s.table = job, summary, table
	return s
}

// route returns the URI templates of a number, with \1 left standing.
func (s served) route(number string) string {
	var uris []string
	for _, rr := range s.catalog.Query(e164.MustParse(number).Domain(testOrigin), dns.TypeNAPTR).Answer {
		uris = append(uris, strings.Split(rr.(*dns.NAPTR).Regexp, "!")[2])
	}
	return strings.Join(uris, " ")
}

// routes takes pairs of the form number=host.
func (s served) routes(pairs ...string) served {
	s.t.Helper()
	testenv.Must(s.t, s.job.Err())
	for _, pair := range pairs {
		number, want, _ := strings.Cut(pair, "=")
		if got := strings.ReplaceAll(s.route(number), "sip:", ""); got != want {
			s.t.Errorf("+%s goes to %q; want %q", number, got, want)
		}
	}
	return s
}

// warns wants exactly one warning for each pattern, in order.
func (s served) warns(patterns ...string) served {
	s.t.Helper()
	matches := func(line, pattern string) bool { return regexp.MustCompile(pattern).MatchString(line) }
	if lines := s.job.Warnings.Lines(); !slices.EqualFunc(lines, patterns, matches) {
		s.t.Errorf("the warnings are %q; want %q", lines, patterns)
	}
	return s
}

func (s served) fails(pattern string) {
	s.t.Helper()
	if err := s.job.Err(); err == nil || !regexp.MustCompile(pattern).MatchString(err.Error()) {
		s.t.Errorf("got %v; want the fault %q", err, pattern)
	}
}

func (s served) counts(want string) {
	s.t.Helper()
	if got := fmt.Sprint(s.summary.Read, s.summary.LeftOut, s.summary.Waiting, s.summary.Published); got != want {
		s.t.Errorf("the counts are %s; want %s", got, want)
	}
}

func inspectText(t testing.TB, settings, text string) served {
	t.Helper()
	return inspect(t, "t.csv", settings, testenv.Files{"t.csv": text})
}

func TestWhere(t *testing.T) {
	t.Parallel()
	const text = "number,status,host\n4311111, ALLOCATED ,a\n4312222,Reserved,b\n4.3E+11,Blocked,#N/A,more\n" +
		"4313333,Attribu\u0065\u0301,c\n4314444,Allocated\u00a0(closed),d\n\n"
	inspectText(t, "where {status} is allocated attribué"+toHost, text).
		routes("4311111=a", "4312222=", "4313333=c", "4314444=").warns().counts("5 [{where 3}] 0 2")
	for _, operator := range []string{"not", "is not"} {
		inspectText(t, "where {2} "+operator+` reserved blocked ""`+toHost, text).routes("4311111=a", "4312222=", "4314444=d")
	}
	inspectText(t, `where {status} matches "^Allocated \((?P<host2>.*)\)"`+"\nnaptr 1 1 E2U+sip sip:{host2}", text).
		routes("4311111=", "4314444=closed")
	inspectText(t, "where {status} matches (?i)^alloc\nwhere {host}{number:0} not a4311111"+toHost, text).
		routes("4311111=", "4314444=d")
	inspectText(t, "where {1} matches ^No\\.(?P<n>.+)\nnumber +43{n}\nnaptr 1 1 E2U+sip sip:{2}", "x,y\nNo.11111,a\n").
		routes("4311111=a")
	inspectText(t, "where {2} matches ^使用中（(?P<n>[0-9])）$\nnaptr 1 1 E2U+sip sip:{n}", "number,s\n4311111,使用中（７）\n").
		routes("4311111=7")
	inspectText(t, "where {status} is free"+toHost, text).fails("publishes nothing: 5 rows are left out by `where`")
	inspectText(t, "where {state} is free"+toHost, text).fails(`t.csv:1: there is no column "state"`)
	inspectText(t, "where {status} is x"+toHost,
		"number,status,host\n431,y,\"a\n432,x,b\"\n").fails("runs on over other rows")
}

func TestJoin(t *testing.T) {
	t.Parallel()
	files := testenv.Files{
		"t.csv": "from;place;operator\n0199010000;Métropole;A\n0639980000;Mayotte;B\n3999;National;Z\n" +
			"0199020000;Atlantis;A\n0199030000;Métropole;Nobody\n0199040000;Métropole;Nobody\n",
		"places.csv":    "place,cc\nM\xc9TROPOLE,33\n mayotte ,262\nNational,33\n",
		"operators.csv": "Our peers\nhost\toperator\na.example\ta\nb.example\tb\n",
	}
	const settings = "join places.csv {place}\njoin operators.csv {operator} operator\n" +
		"where {from} matches ^0[0-9]{9}$\n" +
		"number +{cc}{from:0}" + toHost
	inspect(t, "t.csv", settings, files).routes("33199010000=a.example", "262639980000=b.example", "33639980000=",
		"333999=").
		warns(`t.csv:5: 3 rows are left out, since .*operators.csv lacks "Nobody", and .*places.csv lacks "Atlantis"`).
		counts("6 [{where 1} {join 3}] 0 2")
	inspect(t, "t.csv", "where {cc} is 262\n"+settings, files).routes("33199010000=", "262639980000=b.example")

	for text, fault := range map[string]string{
		"place,cc\na,1\nb,2\n A,3\n": `places.csv:4: "A" is on line 2 too`,
		"place,cc\na,1,2\n":          "places.csv:2: the row has 3 cells",
		"place,cc,from\na,1,2\n":     `adds a second column called "from"`,
		"place,code\na,1\n":          `no column "cc".* the columns are "place", "code"`,
		"":                           "the file is empty",
	} {
		files["places.csv"] = text
		inspect(t, "t.csv", settings, files).fails(fault)
	}
	files["places.csv"] = "place,cc\n" + strings.Repeat("#"+strings.Repeat(" ", 1<<16)+"\n", maxJoinText>>16)
	inspect(t, "t.csv", settings, files).fails("may hold 64 MiB")
	delete(files, "places.csv")
	inspect(t, "t.csv", settings, files).fails("places.csv: file does not exist")
}

func TestLength(t *testing.T) {
	t.Parallel()
	const settings, head = "prefix +44{block}{more}\nlength {length}" + toHost, "block,more,length,host\n"
	inspectText(t, settings, head+
		"8000 00,,9 digit numbers,a\n8000 01,0,10 digit numbers,b\n8001111,,7,c\n").warns().routes(
		"44800000000=a", "44800000999=a", "448000000000=", "4480000000=", "448000010999=b", "44800001099=", "448001111=c")
	for row, fault := range map[string]string{
		"8000 00,,,a": `"" is no length`, "8000 00,,14,a": "is no length", "8000 00,,5,a": "but `length` says 5",
		",,9,1\n8,,9,a": "has no key",
	} {
		inspectText(t, settings, head+"8002,,9,a\n"+row+"\n").fails("t.csv:3: .*" + fault)
	}
	inspectText(t, "length 5"+toHost, "number,host\n4311111,a\n431111,a\n").fails(`t.csv:3: \+431111 has 4 digits`)
	inspectText(t, "prefix +{1}{2}\nlength 5\nnaptr 1 1 E2U+sip sip:a", "43,1\n43,\n").fails("only the country code")
}

func TestImpossibleNumbersWarn(t *testing.T) {
	t.Parallel()
	inspectText(t, "number +44{1}xxxxx"+toHost, "block,host\n7700 0,a\n7700 10,b\n7700 11,b\n").
		warns(`t.csv:3: \+4477001000000 to .* cannot exist.* 11 digits after \+44, where numbers have 7, 9 or 10`)
	inspectText(t, "number +7900{1}xxxxx"+toHost, "block,host\n1,a\n10,a\n").warns("t.csv:2: .* look for lost zeros")
	inspectText(t, toHost, "Number,host\n9000000101,a\n").warns(`for national numbers, write: number \+CC{number:0}`)
	inspectText(t, "number +7{1}"+toHost, "n,host\n89000000101,a\n").warns("drop the trunk prefix 8")
	inspectText(t, "number +353{1}"+toHost,
		"n,host\n0851234567,a\n").warns(`no number has a 0 after \+353; drop the trunk`)
	inspectText(t, toHost, "prefix,host\n447,a\n4477009001234,b\n999,c\n").warns("t.csv:3: prefix")
	if zone.ScopeOf("carrier.example.", "carrier.example.").RealNumbers || !zone.ScopeOf("1.e164enum.net.",
		"E164enum.net.").RealNumbers {
		t.Error("the wrong trees are checked")
	}
}

func TestAdviceFitsTheCountry(t *testing.T) {
	t.Parallel()
	const rule = "\nnaptr 1 1 E2U+sip sip:a"
	inspectText(t, "first +47{1}\nlast +47{2}"+rule, "02000,09999\n").routes("4702000=a", "472000=").warns()
	inspectText(t, "number +47{1:0}"+rule, "02000\n").warns(`\+472000 cannot exist`)
	inspectText(t, "number +45{1}"+rule, "02000\n").fails("no trunk prefix under \\+45.*`where`")
	wantFault(t, "number\n0664 123\n", uriSpec("sip:a@b"), 2, "for national numbers, write: number +CC{number:0}")

	job, dir := new(load.Job), testenv.Dir(t, testenv.Files{"t.csv": "Number\n9000000101\n"})
	loadTable(job, filepath.Join(dir, "t.csv"), uriSpec("sip:a@b"), zone.ScopeOf("7."+testOrigin, testOrigin))
	served{t: t, job: job}.fails(`outside the zone.*write: number \+7{number:0}`)
}

func TestDatesAndTotalsAreSkipped(t *testing.T) {
	t.Parallel()
	const head, rows = "number,count,host\n", "4311111,1,a\n4312222,1,b\n"
	for _, note := range []string{",,2025-09-12", "2025-09-12", "As of Friday,,"} {
		inspectText(t, toHost, head+note+"\n"+rows).routes("4311111=a").warns("t.csv:2: skipped the row")
	}
	for _, note := range []string{"Total", "Total,2,", "Итого,,x", ",2,", "Rows,,2"} {
		inspectText(t, toHost, head+rows+note+"\n\n").routes("4312222=b").warns("t.csv:4: skipped the row").
			counts("3 [{no number 1}] 0 2")
		inspectText(t, toHost, head+rows+note+"\n"+rows).fails("t.csv:4: ")
	}
	inspectText(t, toHost, head+rows+strings.Repeat("Total\n", maxNotes+1)).fails("t.csv:4: ")
}

func TestDelimiters(t *testing.T) {
	t.Parallel()
	const settings, text = "number +43{1}{2}\nnaptr 1 1 E2U+sip sip:{4}", "1#1111##a,b\n# a comment\n1#2222##c\n"
	for _, s := range []served{
		inspectText(t, settings, text), inspectText(t, settings, "sep=#\n"+text),
		inspectText(t, "delimiter \"#\"\n"+settings, text),
		inspectText(t, "delimiter ^\n"+settings, strings.NewReplacer("# ", "# ", "#", "^").Replace(text)),
	} {
		s.routes("4311111=a,b", "4312222=c").warns()
	}
	inspectText(t, toHost, "note#number#host\n#4311111#a\n").routes("4311111=a")
	inspectText(t, toHost, "number^host\n4311111^a\n").fails(`add: delimiter "\^"`)
	inspectText(t, "number {1}\nnaptr 1 1 E2U+sip sip:a", "4311111~a\n").fails(`add: delimiter "~"`)
	inspectText(t, "delimiter |\nnumber {1}\nnaptr 1 1 E2U+sip sip:{2}", "4311111|a,b;c\n").routes("4311111=a,b;c")
}

func TestEncodings(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		charset encoding.Encoding
		word    string
	}{
		"windows-1251": {charmap.Windows1251, "Связь"}, "KOI8-R": {charmap.KOI8R, "Связь"},
		"cp866": {charmap.CodePage866, "Связь"}, "gbk": {simplifiedchinese.GBK, "中国移动"},
		"cp932": {japanese.ShiftJIS, "通信ポ表"}, // The second octets of the last two are | and \.
	} {
		text := fmt.Sprintf("number|%s|host\n4311111|%[1]s|%[1]s\n", c.word)
		settings := fmt.Sprintf("encoding %s\nwhere {%s} is %[2]s%s", name, c.word, toHost)
		want := "4311111=" + string(appendEscaped(nil, []byte(c.word)))
		inspectText(t, settings, encoded(t, c.charset, text)).routes(want).warns()
		inspectText(t, settings, "\ufeff"+text).routes(want).warns()
		_, withoutEncoding, _ := strings.Cut(settings, "\n")
		inspectText(t, "\n"+withoutEncoding, encoded(t, c.charset, text)).fails("`encoding`")
		inspectText(t, toHost, encoded(t, c.charset, "number,host\n4311111,"+c.word)).warns("t.csv:2: .*`encoding`")
	}
	inspectText(t, "encoding windows-1251"+toHost, "number,host\n4311111,Связь\n").warns("looks like UTF-8")
	inspectText(t, toHost, "number,host\n4311111,Zoë_M\xfcller\n").routes("4311111=Zo%C3%AB_M%C3%BCller").
		warns("t.csv:2: a cell mixes")
	inspectText(t, toHost, "number,host\n4311111,CAF\xc9\xa0M\xfcller\n").routes("4311111=CAF%C3%89%20M%C3%BCller").warns()
	inspectText(t, toHost, "number,host\n4311111,Zoe\u0308\u00a0A\u200bG\n").routes("4311111=Zo%C3%AB%20AG").warns()
}

func TestRowsWithOneKey(t *testing.T) {
	t.Parallel()
	const text = "number,host,action\n4311111,old,\n43122xx,old,\n4313333,old,\n4311111,new,\n43122xx,new,\n4313333,,D\n"
	inspectText(t, toHost, text).routes("4311111=new old").warns("1 row is left out",
		`t.csv:5: \+4311111 .*: 2\).*add: latest`)
	inspectText(t, "latest"+toHost, text).routes("4311111=new", "4312200=new", "4313333=").warns("1 row is left out").
		counts("6 [{replaced under latest 3} {empty cells 1}] 0 2")
	inspectText(t, "remove {action} is d"+toHost, text+"43122xx,,D\n43122xx,last,\n").
		routes("4311111=new old", "4312200=last", "4313333=")
	inspectText(t, toHost+toHost+"2", "number,host\n4311111,a\n4311111,a\n").routes("4311111=a a2").warns()
}

// endless yields a header and then the same rows for ever.
type endless struct {
	rows string
	at   int
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.rows[e.at:])
	e.at = (e.at + n) % len(e.rows)
	return n, nil
}

func TestWrongKeyColumnIsRefusedEarly(t *testing.T) {
	t.Parallel()
	for _, rows := range []string{"431,h\n", "431,h\n432,h\n433xx,h\n"} {
		job := new(load.Job)
		r := newReading(job, "t.csv", uriSpec("sip:{host}"), zone.Scope{})
		r.add = func(*Row) {}
		text := io.MultiReader(strings.NewReader("number,host\n"), &endless{rows: rows})
		r.readText(unpack.Input{Name: "t.csv", Text: text})
		served{t: t, job: job}.fails(`more than 100000 rows have the key \+431`)
	}
}

func TestGlobs(t *testing.T) {
	t.Parallel()
	files := testenv.Files{
		"S9.csv": "number,host\n4311111,nine\n", "S10.csv": "host;number\nten;4311111\nten;4312222\n",
		"S11.csv": "number,host\n", ".S12.csv": "half a file", "Sj.csv": "a,b\nten,x\nnine,y\n",
	}
	inspect(t, "*.csv", "latest\njoin Sj.csv {host}"+toHost, files).routes("4311111=ten", "4312222=ten").warns()
	inspect(t, "T*.csv", toHost, files).fails("no file matches")
	files["S13.csv"] = "number,host\n0664,x\n"
	inspect(t, "S[0-9]*.csv", toHost, files).fails(`S13.csv:2: `)

	dir := filepath.Join(t.TempDir(), "[2026]")
	testenv.Must(t, os.Mkdir(dir, 0o700))
	testenv.Must(t, os.WriteFile(filepath.Join(dir, "t[1].csv"), []byte(files["S9.csv"]), 0o600))
	inspectIn(t, dir, filepath.Join(dir, "t[1].csv"), toHost).routes("4311111=nine")
	s := inspectIn(t, dir, filepath.Join(dir, "*.csv"), toHost).routes("4311111=nine")
	unchanged := !s.job.Files.Changed()
	testenv.Must(t, os.WriteFile(filepath.Join(dir, "u.csv"), nil, 0o600))
	if !unchanged || !s.job.Files.Changed() {
		t.Error("a new file must count as a change, and nothing else")
	}
}

func TestFaultySettings(t *testing.T) {
	for line, cause := range map[string]string{
		"where status is x": "reads no column", "where {a} equals x": "is no operator", "where {a} matches (": "RE2",
		"where {a} matches a b": "one regexp", "where {a} matches (?P<1>a)": "with a letter", "remove {a} is": "wrong arg",
		"join f.csv a": "reads no column", "length 15": "1 to 14 digits", "length ten": "reads no column",
		"delimiter ;;": "cannot be a delimiter", "delimiter 1": "cannot be a delimiter", "encoding ansi": "no known encoding",
		"changes a[": "is no glob", "effective {t} Mars/Base": "no time zone", "effective {t} Local": "no time zone",
		"effective {t} DD/MM/YYY": "is no layout", "effective {t} dd/mm/yyyy": "is no layout",
		"effective {t} DD/MM/YYYY hh:mm": "quote a layout", strings.Repeat("where {a} is b\n", maxSteps+1): "keep to 100",
	} {
		if _, err := parseSpec("", line+toHost); !strings.Contains(fmt.Sprint(err), cause) {
			t.Errorf("%.40s: got %v; want %q", line, err, cause)
		}
	}
	for _, line := range []string{"latest", "member a", "changes *", "effective {t}"} {
		if spec, _ := parseSpec("", line+toHost); spec.ValidateForDatabase() == nil {
			t.Errorf("a database takes %s", line)
		}
	}
}

func FuzzSettings(f *testing.F) {
	f.Add("where {a} matches (?P<b>.)\nprefix +4{1}{b}\nlength {c}\nremove {3} is x\neffective {4}", "n,a,c,t\n3,1,5,\n")
	f.Add("delimiter #\nencoding gbk\nnumber {1}\neffective {2} DD.MM.YYYY", "431#1.2.2026\nTotal")
	f.Fuzz(func(t *testing.T, settings, text string) {
		if spec, err := parseSpec("", settings+"\nnaptr 1 1 E2U+sip sip:{1}"); err == nil && spec.Joins == nil {
			readText(t, text, spec)
		}
	})
}
