package test

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// A port is a row of a feed. Its numbers are given by their last two digits.
type port struct {
	day         int // of its file; 0 for the dump
	first, last int
	time        time.Time // may be zero
	host        string    // "" for a removal
}

const portedNumbers = 40

func somePorts(random *rand.Rand, day, count int, soon time.Time) (ports []port) {
	for range count {
		p := port{day: day, first: 3 * random.IntN(10)}
		p.last = p.first + []int{0, 0, 2, 5, 11}[random.IntN(5)]
		if random.IntN(5) > 0 {
			p.host = fmt.Sprintf("day%d-%d", day, len(ports))
		}
		if year := []int{0, 2019, 2020, 2021, 2099, -1}[random.IntN(6)]; year > 0 {
			p.time = time.Date(year, time.January, 1, 0, 0, 0, 0, time.UTC)
		} else if year < 0 {
			p.time = soon
		}
		ports = append(ports, p)
	}
	return ports
}

// hostUnder goes through all rows, which are in the order of files and lines, for one number.
func hostUnder(precedence string, ports []port, number int, now time.Time) string {
	ports = slices.DeleteFunc(slices.Clone(ports), func(p port) bool {
		return number < p.first || p.last < number || p.time.After(now)
	})
	var winner port
	if precedence == "newest" {
		for _, p := range ports {
			if p.day > 0 && p.time.IsZero() || !p.time.Before(winner.time) {
				winner = p
			}
		}
		return cmp.Or(winner.host, "block")
	}
	slices.SortStableFunc(ports, func(a, b port) int { return cmp.Or(a.day-b.day, a.time.Compare(b.time)) })
	byKey := make(map[[2]int]port)
	for _, p := range ports {
		byKey[[2]int{p.first, p.last}] = p
	}
	for _, p := range byKey {
		isNarrower := cmp.Or(p.last-p.first-(winner.last-winner.first), winner.first-p.first) < 0
		if p.host != "" && (winner.host == "" || isNarrower) {
			winner = p
		}
	}
	return cmp.Or(winner.host, "block")
}

// portsFile writes ports for both tables, which pick their rows by the column precedence.
func portsFile(ports []port) string {
	text := "precedence,first,last,time,host,action\n"
	for precedence, stem := range portStems {
		text += fmt.Sprintf("%s,%s99,%[2]s99,,anchor,A\n", precedence, stem) // A dump must publish something.
		for _, p := range ports {
			at, action := "", "A"
			if !p.time.IsZero() {
				at = p.time.Format(time.RFC3339)
			}
			if p.host == "" {
				action = "D"
			}
			text += fmt.Sprintf("%s,%s%02d,%[2]s%02[4]d,%s,%s,%s\n", precedence, stem, p.first, p.last, at, p.host, action)
		}
	}
	return text
}

var portStems = map[string]string{"narrowest": "4366411", "newest": "4366412"}

func TestFeedsAgreeWithAModelAtASecondaryAndAfterARestart(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(23, 1))
	soon := time.Now().Add(6 * time.Second).Truncate(time.Second)
	files := map[int][]port{0: somePorts(random, 0, 20, soon)}
	inEnum := "reload 100ms\nstate state\nnumbers blocks.csv {\n" + tableRule + "\n}\n"
	for _, precedence := range slices.Sorted(maps.Keys(portStems)) {
		inEnum += fmt.Sprintf("numbers full-*.csv {\nname %s\nprecedence %[1]s\nwhere {precedence} is %[1]s\nlatest\n"+
			"changes day-*.csv\ndated DDMMYYYY\nremove {action} is D\neffective {time}\n%s\n}\n", precedence, tableRule)
	}
	knotPort := testenv.Port(t)
	s := testenv.Start(t, tableBlock(inEnum, "transfer {", "to "+daemon.Loopback(knotPort), "}"), testenv.Files{
		"db": tableApex, "blocks.csv": "number,host\n+436641xxx,block\n", "full-25022026.csv": portsFile(files[0]),
		"day-24022026.csv": portsFile([]port{{last: portedNumbers, host: "before-the-dump"}}),
	})
	zones := []daemon.Zone{{Origin: tableOrigin, PrimaryPort: s.Port("dns")}}
	knot := testenv.StartPeer(t, daemon.Knot, daemon.Config{Port: knotPort, Zones: zones}, nil)

	routes := func() (all []string) {
		var ports []port
		for _, day := range slices.Sorted(maps.Keys(files)) {
			ports = append(ports, files[day]...)
		}
		now := time.Now()
		for precedence, stem := range portStems {
			for number := range portedNumbers {
				all = append(all, fmt.Sprintf("%s%02d=%s", stem, number, hostUnder(precedence, ports, number, now)))
			}
		}
		return all
	}
	agree := func() {
		t.Helper()
		testenv.Eventually(t, func() error { return siteRoutes(s.Client, routes()...) })
		testenv.Eventually(t, func() error { return siteRoutes(knot.Client, routes()...) })
	}
	send := func(day int) {
		files[day] = somePorts(random, day, 8, soon)
		name := time.Date(2026, time.February, 25+day, 0, 0, 0, 0, time.UTC).Format("day-02012006.csv")
		s.Write(name, portsFile(files[day]))
	}
	// Day 2 comes late, and day 1 is sent again. By their names alone, the days of March would come first.
	for _, days := range [][]int{{}, {1, 3}, {4}, {2, 1}} {
		for _, day := range days {
			send(day)
		}
		agree()
	}
	s.Stop()
	send(5)
	s.Start()
	agree()
	time.Sleep(time.Until(soon))
	agree()
}

// kilobytesOf returns a line of the server's /proc/PID/status.
func kilobytesOf(t *testing.T, s *testenv.Server, name string) int {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.PID()))
	if err != nil {
		t.Skip("this system does not tell a process's memory:", err)
	}
	kilobytes, err := strconv.Atoi(regexp.MustCompile(name + `:\s*(\d+)`).FindStringSubmatch(string(status))[1])
	testenv.Must(t, err)
	return kilobytes
}

// A start may take twice the memory of the table, and 30 MB. A row that waits adds 100 octets to the table.
func TestAStartOfAFeedTakesLittleMemory(t *testing.T) {
	t.Parallel()
	testenv.Long(t)
	if testenv.UnderRaceDetector() {
		t.Skip("the race detector takes most of the memory")
	}
	const rows = 600_000
	file := func(from, count int, at string) string {
		var text strings.Builder
		text.WriteString(feedHeader)
		for row := from; row < from+count; row++ {
			fmt.Fprintf(&text, "%d,h%d,A,%s\n", 436640000000+row*7919%10_000_000, row%40, at)
		}
		return text.String()
	}
	start := func(t *testing.T, files testenv.Files) *testenv.Server {
		files["db"], files["full.csv"] = tableApex, file(0, 1, "")
		const feed = "numbers full.csv {\nchanges day-*.csv\neffective {time}\n" + tableRule + "\n}"
		return testenv.Start(t, tableBlock(feed), files)
	}
	bare := kilobytesOf(t, start(t, testenv.Files{}), "VmRSS")
	daily := make(testenv.Files)
	for day := range 30 {
		daily[fmt.Sprintf("day-%d.csv", day)] = file(day*rows/30, rows/30, "2026-03-02")
	}
	for _, feed := range []struct {
		name         string
		files        testenv.Files
		octetsPerRow int
		route        string
	}{
		{"30 daily files", daily, 8, "436640007919=h1"},
		{"one large file", testenv.Files{"day-1.csv": file(0, rows, "")}, 8, "436640007919=h1"},
		{"rows for the future", testenv.Files{"day-1.csv": file(0, rows, "2099-01-01")}, 100, "436640007919="},
	} {
		t.Run(feed.name, func(t *testing.T) {
			s := start(t, feed.files)
			testenv.Must(t, siteRoutes(s.Client, feed.route))
			if peak, limit := kilobytesOf(t, s, "VmHWM"), 2*(bare+rows*feed.octetsPerRow/1000)+30_000; peak > limit {
				t.Errorf("the peak is %d kB; want at most %d", peak, limit)
			}
		})
	}
}
