package table

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/delimited"
	"github.com/dialtree/dialtree/internal/zone"
)

// A damaged row is a fault wherever it stands: the first must not pass for a title.
func TestDamagedRows(t *testing.T) {
	for row, cause := range map[string]string{
		"4.36641E+11,h":                    "rounded",
		`"4,36641E+11",h`:                  "rounded",
		"4,36641E+11,h":                    "rounded",
		"+431,4.36641E+11":                 "rounded",
		"436641234567.0,h":                 "decimals",
		"0664 1234567,h":                   "national number",
		"+43 (0) 664 123,h":                "trunk prefix",
		"+4366412345678901,h":              "more than 15 digits",
		"+43 0664 123,h":                   "trunk prefix",
		"-1235188,h":                       "minus signs",
		"4315000-4315499,h":                "it is a range",
		"+431,#N/A":                        "a spreadsheet's error",
		"+431,#DIV/0!":                     "a spreadsheet's error",
		"O436641234,h":                     "only digits",
		"unknown,h":                        "only digits",
		"NaN,other":                        "only digits",
		"#N/A,other":                       "only digits",
		"about 436641,other":               "only digits",
		",other":                           "no key",
		"+43x1,h":                          "x stands only",
		"+431,a,b":                         "3 cells where the table has 2",
		"+431":                             "1 of the table's 2 cells",
		`+431,"h`:                          "never closed",
		"+431,\"h\n+432,h\"":               "runs on over other rows",
		"+431," + strings.Repeat("h", 250): "a NAPTR holds 255",
	} {
		const good = "+438,h\n+439,h\n"
		wantFault(t, "number,host\n"+row+"\n"+good, uriSpec("sip:{host}"), 2, cause)
		wantFault(t, row+"\n"+good, uriSpec("sip:{2}").withNumber("{1}"), 1, cause)
		wantFault(t, good+row+"\n", uriSpec("sip:{2}").withNumber("{1}"), 3, cause)
	}
}

func TestFaults(t *testing.T) {
	plain, host := uriSpec("sip:a@b"), uriSpec("sip:{host}")
	for _, c := range []struct {
		text  string
		spec  Spec
		line  int
		cause string
	}{
		{"first,last\n439,431\n", plain, 2, "last +431 comes before first +439"},
		{"first,last\n431,4310\n", plain, 2, "has 3 digits and last +4310 has 4"},
		{"first,last\n431,\n", plain, 2, "only the first"},
		{"number,prefix\n431,432\n", plain, 2, "more than one key"},
		{"prefix\n43xx\n", plain, 2, "holds an x"},
		{"43,664|A1\n", plain.withPrefix("{1}"), 1, "could be the delimiter"},
		{"Title\nnumber;Domain;rn\n431;h;1\n", host, 2, `no column "host": the columns are "number", "Domain", "rn"`},
		{
			"msisdn,host\n431,h\n", host, 1,
			`no column is called number, prefix, or first and last: the columns are "msisdn", "host"`,
		},
		{"431,h\n", host, 1, "no header row"},
		{"number,host,Host \n431,h,h\n", uriSpec("sip:{HOST}"), 1, "columns 2 and 3"},
		{"431,h\n", uriSpec("sip:{3}").withNumber("{1}"), 1, "no column {3}"},
		{"h,431\n", plain.withNumber("{1}"), 1, "no row up to here has a phone number in column {1}"},
		{"431,h\nnumber,host\n432,h\n", host, 1, "the header is on line 2"},
		{"a,431,b;432;c\n", plain.withNumber("{2}"), 1, "could be the delimiter"},
		{"664;12345678\n", plain.withNumber("+4{1}{2:7}"), 1, "more digits than column {2:7}"},
		{"664;1,5\n664;2\n", plain.withNumber("+4{1}{2:7}"), 1, "not a row of digits"},
		{"664;1.5E+06\n", plain.withNumber("+4{1}{2}"), 1, "rounded"},
		{"0664123\n", plain.withNumber("+43{1}"), 1, "drop it by writing {1:0}"},
		{"(0664) 123\n", plain.withNumber("+43{1}"), 1, "drop it by writing {1:0}"},
		{"43;0664123\n", plain.withNumber("+{1}{2}"), 1, "drop it by writing {2:0}"},
		{"0664 1\n0043 664 2\n", plain.withNumber("+43{1:0}"), 2, "a country code of its own"},
		{"431\n31.01.2026\n", plain.withNumber("{1}"), 2, "it is a date"},
		{"\xfd7zXZ\x00", plain, 0, "use gzip"},
		{"number\n4,36641E+11\n", plain, 2, "rounded"},
		{"4,36641E+11\n", plain.withNumber("{1}"), 1, "rounded"},
		{"", plain, 0, "no rows"},
		{"number\n", plain, 0, "no rows"},
		{"number\n+331\n+332\n", plain, 2, "publishes nothing: 2 rows are outside the zone"},
		{"number,host\n+431,\n", host, 2, "publishes nothing: 1 row is left out"},
		{"PK\x03\x04", plain, 0, "workbook"},
		{"\x7fELF\x02\x00\x00", plain, 0, "not text"},
	} {
		wantFault(t, c.text, c.spec, c.line, c.cause)
	}
}

func TestSkippedRowsAreCountedOnce(t *testing.T) {
	rows, job := readText(t, "number,host\n+431,h\n+331,h\n+332,h\n+432,\n", uriSpec("sip:{host}"))
	warnings := job.Warnings.Lines()
	if len(rows) != 1 || job.Err() != nil || len(warnings) != 2 ||
		!strings.HasPrefix(warnings[0], "t.csv:3: 2 rows are outside") ||
		!strings.HasPrefix(warnings[1], "t.csv:5: 1 row is left out") {
		t.Errorf("rows %q, faults %v, warnings %q", rows, job.Err(), warnings)
	}
}

func TestDoubtfulCellsWarn(t *testing.T) {
	for _, cell := range []string{"nobody", "sip:\xc1\xe8\xe1\xe8@b", "sip:a@b.example # old"} {
		_, job := readText(t, "number,uri\n+431,sip:M\xfcller@b\n+432,"+cell+"\n", uriSpec("{uri}"))
		if job.Err() != nil || job.Warnings.Count == 0 || job.Warnings.Listed[0].Line != 3 {
			t.Errorf("%q: faults %v, warnings %q", cell, job.Err(), job.Warnings.Lines())
		}
	}
}

func TestSpacedRoutingNumberWarns(t *testing.T) {
	_, job := readText(t, "number,rn\n431,+43-860-01\n432,A1-0A\n433,+43 860 01\n434,８６\n", uriSpec("tel:1;rn={rn}"))
	if job.Err() != nil || job.Warnings.Count != 2 || job.Warnings.Listed[0].Line != 4 {
		t.Errorf("faults %v, warnings %q", job.Err(), job.Warnings.Lines())
	}
}

func TestManyFaults(t *testing.T) {
	for bad, want := range map[int]int{25: 25, maxFaults - 1: maxFaults - 1, 2 * maxFaults: maxFaults + 1} {
		_, job := readText(t, "number\n"+strings.Repeat("0664\n", bad), uriSpec("sip:a@b"))
		if job.Faults.Count != want || len(job.Faults.Listed) != 20 || job.Faults.Listed[19].Line != 21 {
			t.Errorf("%d bad rows gave %d faults, %d listed", bad, job.Faults.Count, len(job.Faults.Listed))
		}
	}
}

func TestLimits(t *testing.T) {
	spec, row := uriSpec("sip:a@b").withNumber("{1}"), "+431 !^.*$!sip:a@b!"
	longest := "431," + strings.Repeat("n", delimited.MaxRow-4)
	wantRows(t, strings.Repeat(longest+"\r\n", 5), spec, slices.Repeat([]string{row}, 5)...)
	wantFault(t, "431,n\n"+longest+"n\n", spec, 2, "longer than 256 KiB")
	wantRows(t, "431"+strings.Repeat(",", delimited.MaxColumns-1), spec, row)
	wantFault(t, "431,\n431"+strings.Repeat(",", delimited.MaxColumns), spec, 2, "more than 16384 cells")
	const sampleRows = 200
	wantRows(t, strings.Repeat("Title\n", sampleRows-1)+"431\n", spec, row)
	wantFault(t, strings.Repeat("Title\n", sampleRows)+"431\n", spec, sampleRows, "no row up to here")

	comments := func(size int) string { return strings.Repeat("#"+strings.Repeat(" ", 1022)+"\n", size>>10) }
	wantRows(t, comments(delimited.WindowSize-1024)+"431\n", spec, row)
	wantFault(t, comments(delimited.WindowSize)+"431\n", spec, 0, "no rows in its first MiB")

	host := strings.Repeat("h", maxRegexp-len("!^.*$!sip:!"))
	wantRows(t, "number,h\n431,"+host, uriSpec("sip:{h}"), "+431 !^.*$!sip:"+host+"!")
	wantFault(t, "number,h\n431,h"+host, uriSpec("sip:{h}"), 2, "has 256 octets")
}

func TestValidate(t *testing.T) {
	plain := uriSpec("sip:a@b")
	withTTL := func(ttl uint32) Spec { return Spec{Rules: plain.Rules, TTL: &ttl} }
	withRules := func(n int) Spec { return Spec{Rules: slices.Repeat(plain.Rules, n)} }
	for _, spec := range []Spec{
		withTTL(math.MaxInt32), withRules(maxRules), plain.withNumber("{16384:15}"), uriSpec("{scheme}:a@b"),
	} {
		if err := spec.Validate(); err != nil {
			t.Error(err)
		}
	}
	for cause, spec := range map[string]Spec{
		"no naptr line":       {},
		"101 naptr lines":     withRules(maxRules + 1),
		"too high":            withTTL(math.MaxInt32 + 1),
		"reads no column":     plain.withNumber("msisdn"),
		"cannot yield":        plain.withNumber("0{1}"),
		"do not pair up":      plain.withNumber("{phone"),
		"names no column":     plain.withNumber("{}"),
		"no column {0}":       plain.withPrefix("{0}"),
		"no column {16385}":   plain.withPrefix("{16385}"),
		"keep to 15 digits":   plain.withPrefix("{1:16}"),
		"not a regexp":        uriSpec("!^.*$!sip:a@b!"),
		"no scheme":           uriSpec("{e164}@example.net"),
		"cannot be padded":    uriSpec("tel:{digits:12}"),
		"a NAPTR holds 255":   uriSpec("sip:" + strings.Repeat("a", 255)),
		"is no ENUM service":  {Rules: []Rule{{Service: "sip", URI: "sip:a@b"}}},
		"service has 304 oct": {Rules: []Rule{{Service: "E2U+" + strings.Repeat("s", 300), URI: "sip:a@b"}}},
	} {
		if err := spec.Validate(); !strings.Contains(fmt.Sprint(err), cause) {
			t.Errorf("got %v; want %q", err, cause)
		}
	}
}

func TestLoad(t *testing.T) {
	crowded := func(rows int) string { // each takes about 260 octets
		text := "number,host\n"
		for i := range rows {
			text += fmt.Sprintf("431,%0220d\n", i)
		}
		return text
	}
	for text, want := range map[string]string{
		"number,host\n431,h\n":       "<nil>",
		"number,host\n431,h\n06,h\n": "t.csv:3: ",
		crowded(245):                 "<nil>",
		crowded(265):                 "t.csv:266: +431: its rows take more than",
		"":                           "t.csv: file does not exist",
	} {
		path, job := filepath.Join(t.TempDir(), "t.csv"), &load.Job{}
		if text != "" {
			if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		table := loadTable(job, path, uriSpec("sip:{host}"), zone.Scope{})
		if !strings.Contains(fmt.Sprint(job.Err()), want) || (table == nil) != (job.Err() != nil) {
			t.Errorf("%.40q gave %v, %v; want %s", text, table != nil, job.Err(), want)
		}
	}
}
