package table

import (
	"testing"
	"time"

	"github.com/dialtree/dialtree/internal/testenv"
)

func TestTimeLayouts(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ layout, zone, cell, want string }{
		{"DD MMM YYYY", "", "2 Mar 2026", "2026-03-02 00:00:00"},
		{"D MMMM YYYY", "", "2 Sept 2026", "2026-09-02 00:00:00"},
		{"MMM D, YYYY h:mm AM", "", "March 2, 2026 12:05 a.m.", "2026-03-02 00:05:00"},
		{"DDMMMYY", "", "2MAR99", "1999-03-02 00:00:00"},
		{"MM/DD/YY hh:mm:ss PM", "", "03/02/26 10:00 PM", "2026-03-02 22:00:00"},
		{"M/D/YY h:mm:ss AM/PM", "", "3/2/26 12:00:01.5\u202fPM -05:00", "2026-03-02 17:00:01"},
		{"MM/DD/YY hh:mm PM", "", "03/02/26", "2026-03-02 00:00:00"},
		{"DD.MM.YYYY hh h mm", "", "02.03.2026 10 h 30", "2026-03-02 10:30:00"},
		{"unix", "Europe/Vienna", "1772445600", "2026-03-02 10:00:00"},
		{"unix", "", "1772445600.25", "2026-03-02 10:00:00"},
		{"unix-ms", "", "1772445600999", "2026-03-02 10:00:00"},
		{"", "America/Santiago", "2026-09-06", "2026-09-06 04:00:00"}, // The day starts at 01:00.
		{"", "America/Havana", "2026-11-01", "2026-11-01 04:00:00"},   // Midnight comes twice.
		{"", "Europe/Vienna", "2019-10-27 02:15:00", "2019-10-27 00:15:00"},
		{"", "Europe/Vienna", "2026-03-29 02:30:00", "2026-03-29 01:00:00"},

		{"MM/DD/YY hh:mm PM", "", "03/02/26 10:00", ""},
		{"MM/DD/YY hh:mm PM", "", "03/02/26 13:00 PM", ""},
		{"DD/MM/YY", "", "02/03/2026", ""},
		{"DD MMM YYYY", "", "2 Mai 2026", ""},
		{"unix", "", "1772445600999", ""},
		{"unix", "", "1.77245E+09", ""},
		{"unix", "", "2026-03-02", ""},
		{"unix", "", "20990101", ""},
		{"unix-ms", "", "4070908800", ""},
		{"unix-ms", "", "0", "1970-01-01 00:00:00"},
	} {
		reader, err := Effective{"{1}", c.layout, c.zone}.compile()
		testenv.Must(t, err)
		got := ""
		at, err := reader.read([][]byte{[]byte(c.cell)})
		if err == nil {
			got = time.Unix(at, 0).UTC().Format(time.DateTime)
		}
		if got != c.want {
			t.Errorf("%q as %q gave %q, %v; want %q", c.cell, c.layout, got, err, c.want)
		}
	}
}

func TestClockChangesWarnOncePerFile(t *testing.T) {
	t.Parallel()
	const header = "number,host,time\n"
	inspectText(t, "effective {time} Europe/Vienna"+toHost,
		header+"4311111,a,2019-10-27 02:15:00\n4312222,b,2019-10-27 02:20:00\n4313333,c,2019-03-31 02:30:00\n").
		routes("4311111=a", "4312222=b", "4313333=c").
		warns("t.csv:2: .*comes twice in Europe/Vienna", "t.csv:4: .*does not exist in Europe/Vienna")
	inspectText(t, "effective {time} America/Santiago"+toHost, header+"4311111,a,2019-09-08\n").
		routes("4311111=a").warns()
	inspectText(t, "effective {time} unix"+toHost, header+"4311111,a,1500000000\n4312222,b,4000000000\n").
		routes("4311111=a", "4312222=")
}

func TestTimeInName(t *testing.T) {
	t.Parallel()
	const npac = "DD-MM-YYYYhhmmss"
	for _, c := range []struct{ layout, zone, name, want string }{
		{"DDMMYYYY", "", "ported-28022026.csv", "2026-02-28 00:00:00"},
		{"YYYYMMDD", "Europe/Vienna", "43660112_0007_20260302101500.csv", "2026-03-01 23:00:00"},
		{"YYYYMMDD_hhmm", "", "full_20260302.csv", "2026-03-02 00:00:00"},
		{"OP1YYMMDD", "", "OP1260302.txt", "2026-03-02 00:00:00"},
		{npac, "", "303123-303125.02-03-2026081122.01-03-2026000000.02-03-2026000000", "2026-03-02 08:11:22"},
		{"unix", "", "delta-17-1772445600.csv", "2026-03-02 10:00:00"},
		{"YYYYMMDD", "", "ported-20261302.csv", ""},
		{"YYYYMMDD", "", "ported-120260302.csv", ""},
		{npac, "", "x.00-00-0000000000.99-99-9999999999", ""},
	} {
		finder, err := parseNameTime(c.layout, c.zone)
		testenv.Must(t, err)
		got := ""
		if at, ok := finder.find(c.name); ok {
			got = time.Unix(at, 0).UTC().Format(time.DateTime)
		}
		if got != c.want {
			t.Errorf("%s in %s is %q; want %q", c.layout, c.name, got, c.want)
		}
	}
}

func FuzzTimeInName(f *testing.F) {
	f.Add("D MMM YY h:mm PM", "full 2 Mar 26 1:05 pm.csv")
	f.Fuzz(func(t *testing.T, layout, name string) {
		if finder, err := parseNameTime(layout, "America/Santiago"); err == nil {
			if at, ok := finder.find(name); ok && at <= 0 {
				t.Errorf("%q has the time %d", name, at)
			}
		}
	})
}
