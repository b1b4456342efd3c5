package test

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/testenv"
)

func TestThePageOnAClosedServiceWorks(t *testing.T) {
	t.Parallel()
	page := testenv.Read(t, testenv.Repo(t, "docs", "clients.md"))
	blocks := map[string][]string{}
	for _, block := range regexp.MustCompile("(?s)```(\\w+)\n(.*?)```").FindAllStringSubmatch(page, -1) {
		blocks[block[1]] = append(blocks[block[1]], block[2])
	}
	s := testenv.Start(t, strings.NewReplacer("1053", "@dns@", "9153", "@metrics@").Replace(blocks["corefile"][0]),
		testenv.Files{"ported.csv": blocks["csv"][0], "clients.csv": blocks["csv"][1]})
	clientsDial(t, "udp", clientsAlpha, s.Addr) // It skips the test where that address is not on loopback.
	withOurPort := strings.NewReplacer("127.0.0.1:1053", s.Addr).Replace
	for _, step := range strings.Split(withOurPort(blocks["console"][0]), "$ dialtree ")[1:] {
		command, want, _ := strings.Cut(step, "\n")
		if result := testenv.Run(t, s.Dir, strings.Fields(command)...); result.Stdout != want {
			t.Errorf("%s: want\n%sgot %v", command, want, result)
		}
	}
	series, _, _ := strings.Cut(withOurPort(blocks["txt"][0]), " ")
	if s.Metrics()[series] == 0 {
		t.Errorf("%s has counted nothing", series)
	}
	s.Stop()
	shown := webDecode[logLine](t, blocks["json"][0]).String()
	if lines := readLog(t, s.Path("lookups.jsonl")); len(lines) != 2 || lines[1].String() != shown {
		t.Errorf("the log has %v, and not %s", lines, shown)
	}
	result := testenv.Exec(t, s.Dir, "", "sh", "-c", blocks["sh"][0])
	if got := slices.Sorted(strings.Lines(result.Stdout)); !slices.Equal(got, []string{"alpha 1\n", "beta 1\n"}) {
		t.Errorf("the bill is %v", result)
	}
}
