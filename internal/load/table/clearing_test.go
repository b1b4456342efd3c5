package table

import (
	"fmt"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load/delimited"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

// These tests read files as clearing houses send them.

const withTrailer = "trailer ^TRL,([0-9]+)$"

// inspectChange applies one file of changes to a dump in which +4311111 goes to the host "old".
func inspectChange(t *testing.T, settings, change string) served {
	t.Helper()
	dump := "number,host\n4311111,old\n"
	if strings.Contains(settings, "trailer") {
		dump += "TRL,1\n"
	}
	return inspect(t, "full.csv", "changes c*.csv\n"+settings+toHost, testenv.Files{"full.csv": dump, "c1.csv": change})
}

func TestCorrectionWinsOverItsOriginal(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"c-20260302-corr.csv", "c-20260302 (1).csv"} {
		const row = "number,host\n4311111,"
		files := testenv.Files{"full.csv": row + "old\n", "c-20260302.csv": row + "wrong\n", name: row + "right\n"}
		inspect(t, "full.csv", "changes c-*"+toHost, files).routes("4311111=right")
	}
}

func TestLastRowThatIsCut(t *testing.T) {
	t.Parallel()
	const header, effective = "number,host,time\n", "effective {time}"
	inspectChange(t, effective, header+"4312222,a,\n4311111,new").fails("c1.csv:3: .*2 of the table's 3 cells.*cut short")
	inspectChange(t, "", header+"4311111,ne").fails("cut short")
	inspectChange(t, effective, header+"4311111,new\n").routes("4311111=new")
	inspectChange(t, effective, header+"4311111,new,").routes("4311111=new")

	inspectText(t, toHost+"\nnaptr 1 1 E2U+sip sip:{time}", header+"4311111,a").fails("cut short")
	inspectChange(t, "", "number,host,\n4311111,new").routes("4311111=new").warns()
	const filter, kept = "where {time} is x", header + "4311111,a,x\n"
	inspectText(t, filter+toHost, kept+"43122222,b").routes("4311111=a").warns("t.csv:3: .*cut short")
	inspectText(t, filter+toHost, kept+"1,row").routes("4311111=a").warns()
	// Nothing reads the missing cell, or the file leaves such cells off elsewhere too.
	inspectText(t, toHost, header+"4311111,a").routes("4311111=a").warns("cut short")
	inspectText(t, effective+toHost, header+"4312222,b\n4311111,a").routes("4311111=a").warns("cut short")
}

func TestCutsBesideOtherShortRows(t *testing.T) {
	t.Parallel()
	const header, effective = "number,host,time\n", "effective {time}"
	inspectChange(t, effective+"\nremove {host} is \"\"", header+"4312222\n4311111,new").fails("c1.csv:3: .*cut short")

	const timed, lacksColumn = header + "4312222,a,2020-01-01\n", "lacks the column"
	inspectChange(t, effective, timed+"4311111,new,").routes("4311111=new").
		warns(lacksColumn, "c1.csv:3: .*no time.*cut short")
	inspectChange(t, effective, header+"4312222,a,\n4311111,new,").routes("4311111=new").warns(lacksColumn)

	const filter, kept = "where {time} matches ^2", timed
	inspectChange(t, filter, kept+"4311111,ne").fails("c1.csv:3: .*cut short")
	inspectChange(t, filter, kept+"4311").routes("4312222=a").warns(lacksColumn, "c1.csv:3: .*cut short")
	inspectChange(t, filter, kept+"END,1").routes("4312222=a").warns(lacksColumn)
}

func TestTrailer(t *testing.T) {
	t.Parallel()
	const rows = "number,host\n4311111,a\n\n# comment\n4312222,b\nnumber,host\n"
	for _, end := range []string{"TRL,2", "TRL,0002\r\n\r\n\x1a", "TRL, 2,,\n,,\n", `"TRL","2"` + "\n"} {
		inspectText(t, withTrailer+toHost, rows+end).routes("4311111=a", "4312222=b").warns().counts("2 [] 0 2")
	}
	inspectText(t, withTrailer+"\nwhere {host} is a"+toHost, rows+"TRL,2").routes("4311111=a", "4312222=")
	inspectText(t, withTrailer+" 2"+toHost, rows+"TRL,4").routes("4311111=a")
	inspectText(t, `trailer "^# (\d+) rows$"`+toHost, rows+"# 2 rows\n").routes("4311111=a")
	inspectText(t, "trailer ^END"+toHost, rows+"END,4319999\n").routes("4311111=a").warns()
	for end, fault := range map[string]string{
		"":                   `ends with "number,host", which does not match`,
		"TRL,1\n":            "t.csv:7: the trailer counts 1 rows, but the file has 2; fetch it again$",
		"TRL,4\n":            "write 2 after the regexp",
		"TRL,2\n4313333,c\n": "does not match",
	} {
		inspectText(t, withTrailer+toHost, rows+end).fails(fault)
	}

	for _, empty := range []string{"TRL,0\n", "number,host\nTRL,0\n", "HDR,20260303,0001\nTRL,0\n"} {
		inspectChange(t, withTrailer, empty).routes("4311111=old")
		inspectChange(t, withTrailer, strings.Replace(empty, "TRL,0", "TRL,9", 1)).fails("counts 9 rows")
	}
	for line, cause := range map[string]string{
		"trailer (": "RE2", "trailer (a)(b)": "several groups", "trailer a 2": "cannot follow", "trailer (a) b": "quote",
	} {
		if _, err := parseSpec("", line+toHost); !strings.Contains(fmt.Sprint(err), cause) {
			t.Errorf("%s: got %v; want %q", line, err, cause)
		}
	}
}

func TestTrailerFindsACutAtAnyOctet(t *testing.T) {
	t.Parallel()
	whole := "HDR,20260303,0001\r\nnumber,host\r\n" + strings.Repeat("4311111,new\r\n", 10) + "TRL,10"
	inspectChange(t, withTrailer, whole).routes("4311111=new")
	for size := range len(whole) {
		if inspectChange(t, withTrailer, whole[:size]).job.Err() == nil {
			t.Errorf("%q loads", whole[:size])
		}
	}
}

func TestTrailerAtTheEdgeOfTheWindow(t *testing.T) {
	t.Parallel()
	spec, err := parseSpec("", withTrailer+toHost)
	testenv.Must(t, err)
	const header, trailer = "number,host,note\n", "TRL,16\n"
	rows := strings.Repeat("4311111,a,"+strings.Repeat("n", delimited.WindowSize/16-20)+"\n", 16)
	for beyond := -1; beyond <= len(trailer)+1; beyond += 3 {
		filler := strings.Repeat("\n", delimited.WindowSize+beyond-len(header+rows+trailer))
		if got, job := readText(t, header+filler+rows+trailer, spec); len(got) != 16 || job.Err() != nil {
			t.Errorf("%d octets beyond the window: %d rows, %v", beyond, len(got), job.Err())
		}
	}
}

func TestHeaderRecords(t *testing.T) {
	t.Parallel()
	const table = "action,number,host\nA,4311111,a\n"
	for _, record := range []string{"HDR,20260303,0001", "Header,000123,OP1", "H,20260303101500,7", "00,20260303"} {
		inspectText(t, toHost, record+"\n"+table).routes("4311111=a").warns().counts("1 [] 0 1")
	}
	inspectText(t, "where {action} not FH"+toHost, "FH,123456,OP1\n"+table).routes("4311111=a")
	inspectText(t, toHost, "A,4312222,b\n"+table).fails("t.csv:1: this looks like a row")
	// In Norway this is a number, since the others are as long.
	inspectText(t, "number +47{number}"+toHost, "20260303,b\nnumber,host\n22334455,a\n").fails("looks like a row")

	const byPosition = "number {2}\nnaptr 1 1 E2U+sip sip:{3}"
	inspectText(t, byPosition, "HDR,20260303,0001\nA,4311111,a\n").routes("4311111=a", "20260303=").counts("1 [] 0 1")
	for _, name := range []string{"HDR Inc.", "Header GmbH", "hdr"} {
		inspectText(t, byPosition, name+",4312222,b\nAcme,4311111,a\n").routes("4312222=b", "4311111=a").warns()
	}
	inspectText(t, byPosition, "HDR Inc.,4312222,b\n").routes("4312222=b")
	inspectText(t, toHost, "HDR,number,host\nA,4311111,a\n").routes("4311111=a")
}

func TestWhereOnAColumnThatOnlyChangesHave(t *testing.T) {
	t.Parallel()
	const change = "action,number,host\nA,4312222,new\nX,4313333,other\n"
	inspectChange(t, "where {action} is A D\nremove {action} is D", change).
		routes("4311111=old", "4312222=new", "4313333=").warns()
	// Without `remove`, the column may as well be misspelt.
	inspectChange(t, "where {action} is A D", change).routes("4311111=old", "4313333=").warns("full.csv:1: .*{action}")
	inspectChange(t, "where {action} is A D", "number,host\n4312222,new\n").fails(`c1.csv:1: .*no column "action"`)

	inspect(t, "full.csv", "changes c.csv\nnumber {1}\nwhere {s} is A\nnaptr 1 1 E2U+sip sip:{2}",
		testenv.Files{"full.csv": "A,title\nn,h,s\n4311111,a,A\n4312222,b,X\n"}).routes("4311111=a", "4312222=").warns()

	for _, column := range []string{"{3}", "{action}"} {
		settings := fmt.Sprintf("changes c.csv\nnumber {1}\nwhere %s is A D\nremove %[1]s is D\n"+
			"naptr 1 1 E2U+sip sip:{2}", column)
		files := testenv.Files{"full.csv": "4311111,a\n4312222,b\n", "c.csv": "n,h,action\n4312222,,D\n4313333,c,X\n"}
		inspect(t, "full.csv", settings, files).routes("4311111=a", "4312222=", "4313333=")
	}
}

func TestCodesThatADataFrameHasGivenAPoint(t *testing.T) {
	t.Parallel()
	inspectChange(t, "where {reason} is 0 1\nremove {reason} is 1",
		"number,host,reason\n4311111,old,1.0\n4312222,b,0.0\n4313333,c,10\n").routes("4311111=", "4312222=b", "4313333=")
}

func TestMisspeltColumnIsNamed(t *testing.T) {
	t.Parallel()
	const settings = "where {status} is ok\nnaptr 1 1 E2U+sip sip:{nme}"
	for _, header := range []string{
		"# name;number;status\n", "# Export\n# name;number;status\n# by hand\n", "HDR;20260303;1\nname;number;status\n",
		"a;wide;title;over;it\nname;number;status\n",
	} {
		inspectText(t, settings, header+"a;4311111;ok\n").fails(`no column "nme": the columns are "name", "number", "status"`)
	}
}

func TestRoutingNumbersByRFC4694(t *testing.T) {
	t.Parallel()
	for _, uri := range []string{"tel:{e164};npdi;rn={rn}", "sip:{e164};rn={rn}@h;user=phone", "tel:{e164};CIC={rn}"} {
		read := func(cell string) served {
			return inspectText(t, "naptr 1 1 E2U+pstn:tel "+uri, "number;rn\n4311111;"+cell+"\n")
		}
		for _, cell := range []string{"n/a", "-", "NaN", "86,002", "+", "+D1", "None"} {
			read(cell).routes().warns("t.csv:2: .*RFC 4694")
		}
		for _, cell := range []string{"86002", "+43-860.02", "D123", "+49D123"} {
			read(cell).routes().warns()
		}
	}
}

func TestNational(t *testing.T) {
	t.Parallel()
	spec := uriSpec("sip:0{national}@{host};n={e164};d={digits}")
	regexpOf := func(code string) string {
		return strings.ReplaceAll(`!^\+?CC(.*)$!sip:0\1@a;n=+CC\1;d=CC\1!`, "CC", code)
	}
	rows, job := readText(t, "number,host\n"+strings.Repeat("43664xxxx,a\n4201234,a\n", 3), spec)
	testenv.Must(t, job.Err())
	for i, row := range rows { // The later rows come from the cache of routes.
		if want := regexpOf([]string{"43", "420"}[i%2]); !strings.HasSuffix(row, want) || len(rows) != 6 {
			t.Errorf("row %d of %d is %s; want %s", i, len(rows), row, want)
		}
	}
	wantFault(t, "prefix,host\n42,a\n", spec, 2, "one country code")
	wantFault(t, "first,last,host\n439999,440000,a\n", spec, 2, "one country code")

	// A column of that name keeps its meaning, but a cell of that text is no column.
	byPosition := uriSpec("sip:{national}").withNumber("{1}")
	wantRows(t, "title\nn,National\n431,x\n", byPosition, "+431 !^.*$!sip:x!")
	wantRows(t, "431,National\n", byPosition, `+431 !^\+?43(.*)$!sip:\1!`)

	pipeline, err := NewPipeline(uriSpec("sip:0{national}@a"), []string{"number"}, zone.Scope{}, nil)
	testenv.Must(t, err)
	var row Row
	pipeline.Read([][]byte{[]byte("1202555xxxx")}, &row)
	if uri, err := unpackNAPTR(t, row.NAPTRs[0]).Apply(e164.MustParse("12025550123")); uri != "sip:02025550123@a" {
		t.Errorf("a database's block gives %q, %v", uri, err)
	}
}

func FuzzTrailer(f *testing.F) {
	f.Add("number,host\n431,a\nTRL,1\n,,\n")
	f.Fuzz(func(t *testing.T, text string) {
		spec := uriSpec("sip:{host}")
		spec.Trailer.Pattern = "^TRL,(.*)$"
		if rows, job := readText(t, text, spec); job.Err() == nil && len(rows) == 0 {
			t.Error("neither a row nor a fault")
		}
	})
}
