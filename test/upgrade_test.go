package test

import (
	"archive/tar"
	"errors"
	"io"
	"maps"
	"os"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
)

// fixtureFolder returns the files in one folder of an archive in testdata.
func fixtureFolder(t *testing.T, archive, folder string) testenv.Files {
	files := testenv.Files{}
	entries := tar.NewReader(strings.NewReader(typesFixture(t, archive)))
	for {
		header, err := entries.Next()
		if errors.Is(err, io.EOF) {
			return files
		}
		testenv.Must(t, err)
		if name, isInside := strings.CutPrefix(header.Name, folder+"/"); isInside && header.Typeflag == tar.TypeReg {
			content, err := io.ReadAll(entries)
			testenv.Must(t, err)
			files[name] = string(content)
		}
	}
}

// Each release has served a table of 10,003 rows and one update at serial 2, and has been the secondary
// of that. The first release kept the no-break space in the cell of +436641, which later ones make a plain one.
func TestStateFoldersOfTheReleasesOpenWhole(t *testing.T) {
	t.Parallel()
	for _, release := range []string{"5dee1b4", "474ed54"} {
		t.Run(release, func(t *testing.T) {
			t.Parallel()
			archive := "state-" + release + ".tar.gz"
			files := fixtureFolder(t, archive, "primary")
			primary := testenv.New(t, files["Corefile"], files)
			secondary := testenv.Start(t, tableBlock("state state\ntransfer from "+primary.Addr, "transfer {\nto *\n}"),
				fixtureFolder(t, archive, "secondary"))
			primary.Start()
			primary.Expect(tableName("436642"), dns.TypeNAPTR, "@updated")
			primary.Expect(tableName("436641"), dns.TypeNAPTR, "host=a%20b")

			secondary.Restart() // It asks its primary at once.
			secondary.WaitFor(tableName("436641"), dns.TypeNAPTR, "host=a%20b")
			served, err := transferredHosts(primary.Client)
			testenv.Must(t, err)
			copied, err := transferredHosts(secondary.Client)
			testenv.Must(t, err)
			if len(served) != 10_103 || !maps.Equal(served, copied) {
				t.Errorf("the primary has %d routes, and the secondary %d, or others", len(served), len(copied))
			}
			if _, err := os.Stat(primary.Path("state/" + tableOrigin + "images")); err == nil {
				t.Error("the images are still there")
			}

			// The serial rises once, and the next start needs no files.
			testenv.Must(t, os.Remove(primary.Path("ported.csv")))
			primary.Restart()
			primary.Expect(tableName("436642"), dns.TypeNAPTR, "@updated")
			if serial := primary.Serial(tableOrigin); serial != 3 {
				t.Errorf("the serial is %d", serial)
			}
		})
	}
}

// The fixture has accepted copies of format 1, a state file of format 4 and a journal. Its sources are left out.
// A release that cannot read it would not restart with a faulty file, right after an upgrade.
func TestAcceptedCopiesOfFormat1AreServed(t *testing.T) {
	t.Parallel()
	files := fixtureFolder(t, "state-copies-format1.tar.gz", "server")
	s := testenv.Start(t, files["Corefile"], files)
	testenv.Must(t, siteRoutes(s.Client,
		"4311=master", "4321=dump", "432205=range", "432215=", "432299=range", "4323456=open", "43237=", "4324=later",
		"4325=",
		"436651=written"))
	webFrom(t, "127.0.0.2", s.Address("web")).get("/v1/numbers/4321", 200, "@dump.private")
	report := statusOf(t, s, 1)
	if report.Serial != 3 || report.Tables[0].Pending != 1 || s.CountLog("cannot use") > 0 {
		t.Errorf("the zone is %+v", report)
	}
	runJSON[struct{}](t, s, 0, "revert", "feed")
	testenv.Must(t, siteRoutes(s.Client, "432215=range", "4324="))
}
