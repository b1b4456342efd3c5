package daemon

import (
	"os"
	"regexp"
	"strings"
)

const raceHeading = "WARNING: DATA RACE"

// racingFunction finds the function that makes each of the two accesses in a report.
var racingFunction = regexp.MustCompile(`(?m)^(?:Previous )?(?i:read|write) at .*\n\s+(\S+)\(\)`)

// Races returns the race detector's reports in a program's log.
//
// It leaves out one race that lies wholly in Caddy, and that a stock CoreDNS has too. The reload plugin
// makes Caddy note again which loader read the Corefile, while Caddy's handler of SIGUSR1 reads that note.
// The value is the same every time, and no plugin can put a lock around it.
func Races(log string) (reports []string) {
	for _, report := range strings.Split(log, raceHeading)[1:] {
		if !isCaddysLoaderRace(report) {
			reports = append(reports, raceHeading+report)
		}
	}
	return reports
}

func isCaddysLoaderRace(report string) bool {
	const writer, reader = "github.com/coredns/caddy.loadCaddyfileInput", "github.com/coredns/caddy.trapSignalsPosix.func1"
	accesses := racingFunction.FindAllStringSubmatch(report, 2)
	if len(accesses) < 2 {
		return false
	}
	first, second := accesses[0][1], accesses[1][1]
	return (first == writer && (second == reader || second == writer)) || (first == reader && second == writer)
}

// childEnvironment keeps a race from changing a child's exit status, since Races judges its log.
func childEnvironment() []string {
	return append(os.Environ(), "GORACE="+os.Getenv("GORACE")+" exitcode=0")
}
