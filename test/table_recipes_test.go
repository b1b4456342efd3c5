package test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/testenv"
)

// recipeRoutes has, for each recipe, numbers of its sample with their holders or routing numbers.
// An empty one must not be routed.
var recipeRoutes = map[string][]string{
	"ca-cna":    {"12992000000=X001", "12992010000=", "12992029999=X002"},
	"de-bnetza": {"492001123=Musterstadt", "492002123=", "4920031123456=Gro%C3%9F%20Beispiel"},
	"es-cnmc": {
		"34791510000=GAMMA%20EJEMPLO,%20S.L.", "34791520000=BETA%20TELECOM,%20S.L.", "34791600000=",
		"34792099999=GAMMA%20EJEMPLO,%20S.L.",
	},
	"fr-arcep": {"33199010000=XALP", "508990000=XBET", "262639001000=XGAM", "33639001000=", "333000="},
	"gb-ofcom": {
		"447700099999=Alpha%20Mobile%20Ltd", "447700110000=", "44808156000=Alpha%20Mobile%20Ltd", "448081560000=",
	},
	"no-nkom": {"4720100000=Alfa%20Mobil%20AS", "4720102000=", "4720103499=Beta%20S%C3%B8r%20AS", "4701000="},
	"ru-rossvyaz": {
		"79721000999=%D0%91%D0%B5%D1%82%D0%B0%20%22%D0%9F%D1%80%D0%B8%D0%BC%D0%B5%D1%80%22", "79720050000=",
	},
	"ru-workbook": {
		"79720000000=%D0%90%D0%BB%D1%8C%D1%84%D0%B0%20%D0%9C%D0%BE%D0%B1%D0%B0%D0%B9%D0%BB", "79721001000=",
	},
	"us-npac": {
		"12992001000=+12993000003", // A delta has modified it.
		"12992001001=+12993000004", // A delta has deleted it, so its pooled block answers.
		"12992001002=+12993000002", // The delta from before the complete download is ignored.
		"12992005000=+12993000002", "12992005001=", "12992002000=", "12992003999=+12993000005",
	},
}

func TestRecipesByImport(t *testing.T) {
	t.Parallel()
	folders, err := os.ReadDir(testenv.Repo(t, "recipes"))
	if err != nil || len(folders) != len(recipeRoutes) {
		t.Fatalf("%d recipes, %v", len(folders), err)
	}
	dir := testenv.Dir(t, testenv.Files{"db": tableApex})
	var corefile string
	for name := range recipeRoutes {
		folder := testenv.Repo(t, "recipes", name)
		corefile += testenv.Block(name+".example.", fmt.Sprintf("root %q\nenum %q {\napex %s.example\nstate %q\nimport %q\n}",
			folder, filepath.Join(dir, "db"), name, filepath.Join(dir, "state"), filepath.Join(folder, "numbers.conf")))
	}
	s := testenv.Start(t, corefile, nil)
	for name, routes := range recipeRoutes {
		for _, route := range routes {
			number, want, _ := strings.Cut(route, "=")
			code := regexp.MustCompile(`^(1|7|262|508|\d\d)`).FindString(number)
			owner := testenv.Name(number[len(code):], "i."+testenv.Name(code, name+".example."))
			if _, got, _ := strings.Cut(tableURIs(s.Client, owner, number), "="); got != want {
				t.Errorf("%s: +%s goes to %q; want %q", name, number, got, want)
			}
		}
	}

	var report struct {
		Tables []struct {
			Name            string
			Read, Published int
			LeftOut         []struct {
				By   string
				Rows int
			}
			Samples []struct {
				Number string
				Routes []string
			}
		}
	}
	check := testenv.Run(t, s.Dir, "check", "-json")
	testenv.Must(t, json.Unmarshal([]byte(check.Stdout), &report))
	french := regexp.MustCompile(`MAJNUM.csv 4 3 \[\{where 1\}\] \[(\{\+\d+ \[tel:\S+\]\} ?){3}\]`)
	const secondTables = 2 // Spain's and the NPAC's
	if len(report.Tables) != len(recipeRoutes)+secondTables ||
		check.Status != 0 || !french.MatchString(fmt.Sprint(report.Tables)) {
		t.Error(check)
	}
}

// The guides' own files must give the URIs, and the report, that they show.
func TestRegulatorAndFeedGuides(t *testing.T) {
	t.Parallel()
	for _, page := range []string{"regulators.md", "porting-feeds.md"} {
		guide := testenv.Read(t, testenv.Repo(t, "docs", page))
		files := testenv.Files{}
		for _, match := range regexp.MustCompile("(?m)^(?:The )?`([-\\w.]+)` .*:\n\n```\\w+\n([^`]+)```").
			FindAllStringSubmatch(guide, -1) {
			files[match[1]] = match[2]
		}
		s := testenv.Start(t, strings.Replace(files["Corefile"], ":1053 {", ":@dns@ {\nbind 127.0.0.1", 1), files)
		check := testenv.Run(t, s.Dir, "check")
		_, report, _ := strings.Cut(guide, "$ dialtree check\n")
		report, _, _ = strings.Cut(report, "\n```")
		if check.Status != 0 || !strings.HasPrefix(check.Stdout, report) {
			t.Errorf("%s: want\n%s\ngot %v", page, report, check)
		}
		shown := regexp.MustCompile("(?m)^\\| (\\+\\d+) \\| `(.*)` \\|$").FindAllStringSubmatch(guide, -1)
		if len(shown) == 0 {
			t.Fatalf("%s shows no URI", page)
		}
		for _, row := range shown {
			got := testenv.Run(t, s.Dir, "lookup", "-server", s.Addr, "-branch", "i", row[1])
			if !strings.Contains(got.Stdout, row[2]) {
				t.Errorf("%s: want %s; got %v", page, row[2], got)
			}
		}
	}
}

func TestImpossibleLengthInPrivateTreeShowsOnlyInCheck(t *testing.T) {
	t.Parallel()
	block := func(zone, apex string) string {
		return testenv.Block(zone, "enum db {\napex "+apex+"\nnumbers "+zone+"csv {\n"+tableRule+"\n}\n}")
	}
	const rows = "number,host\n+4477001000000,a\n"
	s := testenv.Start(t, block("e164.arpa.", "e164.arpa")+block("private.example.", "private.example"),
		testenv.Files{"db": tableApex, "e164.arpa.csv": rows, "private.example.csv": rows})
	s.WaitLog("e164.arpa.csv:2:", "cannot exist")
	check := testenv.Run(t, s.Dir, "check")
	if s.CountLog("cannot exist") != 1 || strings.Count(check.Stdout, "cannot exist") != 2 {
		t.Error(s.Log(), check)
	}
}

func TestRegistrationDataInAnotherEncoding(t *testing.T) {
	t.Parallel()
	corefile := func(encoding string) string {
		return tableBlock("", "irislwz 127.0.0.1:@iris@ {\nregistry r.yaml\n"+encoding+"\n}")
	}
	s := testenv.Start(t, corefile(""), testenv.Files{
		"db": tableApex, "r.yaml": "contacts:\n  - contactHandle: c\n    organization: \xd1\xe2\xff\xe7\xfc\n" +
			"    public: [organization]\n",
	})
	s.WaitLog("r.yaml:3:", "`encoding`")
	s.Reload(corefile("encoding windows-1251"))
	got := testenv.Run(t, s.Dir, "iris", "-server", s.Address("iris"), "-authority", "e164.arpa", "-class",
		"contact-handle", "c")
	if !strings.Contains(got.Stdout, "Связь") {
		t.Error(got)
	}
}
