package test

import (
	"encoding/csv"
	"fmt"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const (
	tableOrigin = "e164.arpa."
	tableApex   = "$TTL 300\n@ SOA ns1.example.net. hostmaster.example.net. 1 3600 600 1209600 300\n" +
		"@ NS ns1.example.net.\n"
	tableRule = "naptr 100 10 E2U+sip sip:{e164}@{host}"
)

func tableName(number string) string { return testenv.Name(number, tableOrigin) }

// tableBlock serves the master file db with the given lines in its enum directive.
func tableBlock(inEnum string, lines ...string) string {
	return testenv.Block(tableOrigin, append(lines, "enum db {", inEnum, "}")...)
}

// tableURIs applies the rules at name to a number, as a client would.
func tableURIs(c testenv.Client, name, number string) string {
	var uris []string
	for _, rr := range c.Query(name, dns.TypeNAPTR).Answer {
		fields := strings.Split(strings.ReplaceAll(rr.(*dns.NAPTR).Regexp, `\\`, `\`), "!")
		uris = append(uris, regexp.MustCompile(fields[1]).ReplaceAllString("+"+number,
			strings.ReplaceAll(fields[2], `\1`, "${1}")))
	}
	return strings.Join(uris, " ")
}

func TestTableOfRussianRanges(t *testing.T) {
	t.Parallel()
	path := testenv.Shared(t, "data", "ru-mobile-ranges.csv")
	s := testenv.Start(t, tableBlock(fmt.Sprintf(`numbers %q i {
		first +7{1}{2:7}
		last  +7{1}{3:7}
		naptr 100 10 E2U+sip sip:{e164}@inn{7}.example.net
	}`, path)), testenv.Files{"db": tableApex})

	reader := csv.NewReader(strings.NewReader(testenv.Read(t, path)))
	reader.Comma = ';'
	rows, err := reader.ReadAll()
	if err != nil || len(rows) != 9678 {
		t.Fatalf("%d rows, %v", len(rows), err)
	}
	for _, row := range rows[1:] {
		for _, end := range row[1:3] {
			national := fmt.Sprintf("%s%07s", row[0], end)
			got := tableURIs(s.Client, testenv.Name(national, "i.7."+tableOrigin), "7"+national)
			if want := "sip:+7" + national + "@inn" + row[6] + ".example.net"; got != want {
				t.Fatalf("got %q; want %q", got, want)
			}
		}
	}
	if s.CountLog("[WARNING]", "ru-mobile") > 0 {
		t.Error("the file gave warnings")
	}
}

func TestTablesOfCarrierPrefixes(t *testing.T) {
	t.Parallel()
	paths, _ := filepath.Glob(filepath.Join(testenv.Shared(t, "data", "carriers"), "*.txt"))
	if len(paths) == 0 {
		t.Fatal("there are no carrier files")
	}
	var tables strings.Builder
	carriers := map[string]string{}
	for _, path := range paths {
		fmt.Fprintf(&tables, "numbers %q {\nprefix +{1}\nnaptr 100 10 E2U+pstn:tel tel:{e164};carrier={2}\n}\n", path)
		for line := range strings.Lines(testenv.Read(t, path)) {
			if prefix, carrier, ok := strings.Cut(strings.TrimSpace(line), "|"); ok && line[0] != '#' {
				carriers[prefix] = carrier
			}
		}
	}
	s := testenv.Start(t, tableBlock(tables.String()), testenv.Files{"db": tableApex})
	for prefix := range carriers {
		for _, number := range []string{prefix, (prefix + "000000000000000")[:15], (prefix + "999999999999999")[:15]} {
			longest := number
			for carriers[longest] == "" {
				longest = longest[:len(longest)-1]
			}
			uri := tableURIs(s.Client, tableName(number), number)
			if got, _ := url.PathUnescape(uri); got != "tel:+"+number+";carrier="+carriers[longest] ||
				strings.Contains(uri, " ") {
				t.Fatalf("+%s gave %q; want %q", number, uri, carriers[longest])
			}
		}
	}
}

// The guide's own files must give the URIs that it shows.
func TestTableGuide(t *testing.T) {
	t.Parallel()
	guide := testenv.Read(t, testenv.Repo(t, "docs", "number-tables.md"))
	files := testenv.Files{}
	for _, match := range regexp.MustCompile(
		"(?m)^(?:The )?`([\\w.]+)` .*:\n\n```\\w+\n([^`]+)```").FindAllStringSubmatch(guide, -1) {
		files[match[1]] = match[2]
	}
	s := testenv.Start(t, strings.Replace(files["Corefile"], ":1053 {", ":@dns@ {\nbind 127.0.0.1", 1), files)
	if check := testenv.Run(t, s.Dir, "check"); check.Status != 0 {
		t.Error(check)
	}
	shown := regexp.MustCompile("(?m)^\\| (\\+\\d+) \\| `(sip:.*)` \\|$").FindAllStringSubmatch(guide, -1)
	if len(shown) == 0 {
		t.Fatal("the guide shows no URI")
	}
	for _, row := range shown {
		if got := testenv.Run(t, s.Dir, "lookup", "-server", s.Addr, "-branch", "i",
			row[1]); !strings.Contains(got.Stdout, row[2]) {
			t.Errorf("want %s; got %v", row[2], got)
		}
	}
}

func TestTablePortedNumberLeavesItsNeighbours(t *testing.T) {
	t.Parallel()
	port := testenv.Port(t)
	s := testenv.Start(t, tableBlock("reload 100ms\nnumbers blocks.csv {\n"+tableRule+"\n}\nnumbers ported.csv {\n"+
		tableRule+"\n}",
		"transfer {", "to "+daemon.Loopback(port), "}"), testenv.Files{
		"db":         tableApex,
		"blocks.csv": "number,host\n+4366412xx,block.example\n+7,short.example\n",
		"ported.csv": "number,host\n+436641234,ported.example\n",
	})
	knot := testenv.StartPeer(t, daemon.Knot,
		daemon.Config{Port: port, Zones: []daemon.Zone{{Origin: tableOrigin, PrimaryPort: s.Port("dns")}}}, nil)
	for _, c := range []testenv.Client{s.Client, knot.Client} {
		c.Expect(tableName("436641234"), dns.TypeNAPTR, "ported.example")
		c.Expect(tableName("436641235"), dns.TypeNAPTR, "block.example")
		c.Expect(tableName("7"), dns.TypeNAPTR, "short.example")
	}

	s.Write("ported.csv", "number,host\n+436641235,ported.example\n")
	for _, c := range []testenv.Client{s.Client, knot.Client} {
		c.WaitFor(tableName("436641235"), dns.TypeNAPTR, "ported.example")
		c.Expect(tableName("436641234"), dns.TypeNAPTR, "block.example")
	}
}

func TestTableWithBadRowLeavesOldData(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, tableBlock("reload 100ms\nnumbers t.csv {\n"+tableRule+"\n}"),
		testenv.Files{"db": tableApex, "t.csv": "number,host\n+431,old.example\n"})
	serial := s.Serial(tableOrigin)

	s.Write("t.csv", "number,host\n+431,new.example\n4.36641E+11,x\n+432,new.example\n0664 1,x\n")
	s.WaitLog("t.csv:3:", "a spreadsheet has rounded it")
	s.WaitLog("t.csv:5:", "national number")
	s.Expect(tableName("431"), dns.TypeNAPTR, "old.example")
	s.Expect(tableName("432"), dns.TypeNAPTR)
	if now := s.Serial(tableOrigin); now != serial {
		t.Errorf("the serial went from %d to %d", serial, now)
	}
	s.Write("t.csv", "number,host\n+432,new.example\n")
	s.WaitFor(tableName("432"), dns.TypeNAPTR, "new.example")
	s.Expect(tableName("431"), dns.TypeNAPTR)

	s.Stop()
	s.Write("t.csv", "number,domain\n+431,x\n")
	if log := s.StartRefused(); !strings.Contains(log,
		`t.csv:1: there is no column "host": the columns are "number", "domain"`) {
		t.Error("the log does not list the columns")
	}
}
