package enum

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/corefile"
	"github.com/dialtree/dialtree/internal/journal"
	"github.com/dialtree/dialtree/internal/resolver"
)

const journalUsage = "journal DURATION [SIZE]|off"

var defaultJournal = journal.Limits{Age: journal.DefaultAge, Size: journal.DefaultSize}

func (d *directive) parseJournal(s corefile.Statement) error {
	if s.Args[0] == "off" {
		d.Journal = journal.Limits{}
		if len(s.Args) > 1 {
			return s.WrongArguments(journalUsage)
		}
		return nil
	}
	d.asksForJournal = true
	age, err := time.ParseDuration(s.Args[0])
	if err != nil || age < time.Second {
		return s.Faultf("%q is not a duration of 1s or more; write one such as 720h for 30 days, or off", s.Args[0])
	}
	d.Journal.Age = age
	if len(s.Args) == 1 {
		return nil
	}
	d.Journal.Size = parseSize(s.Args[1])
	if d.Journal.Size < journal.MinSize || d.Journal.Size > journal.MaxSize {
		return s.Faultf("%q is not a size from 1MB to 64GB; write one such as 256MB", s.Args[1])
	}
	return nil
}

var sizePattern = regexp.MustCompile(`^([0-9]{1,7}(?:\.[0-9]+)?)([KMG])(?:I?B)?$`)

// parseSize returns the octets in a size such as 256MB, with 1024 to each unit, or 0 if text is not
// a size.
func parseSize(text string) int64 {
	parts := sizePattern.FindStringSubmatch(strings.ToUpper(text))
	if parts == nil {
		return 0
	}
	count, _ := strconv.ParseFloat(parts[1], 64) // The pattern has let only a number through.
	return int64(count * math.Pow(1024, float64(1+strings.Index("KMG", parts[2]))))
}

// moment returns the served version of one of the server block's zones, with its journal.
func (h *handler) moment(origin string) (journal.Moment, error) {
	z := h.zones[origin]
	if z == nil {
		return journal.Moment{}, fmt.Errorf("%s is not a zone of the enum plugin", origin)
	}
	return z.Moment()
}

// zonesBelow returns the origins of the instance's other zones that take names away from origin.
func (in *instance) zonesBelow(origin string) (below []string) {
	for _, z := range in.zones {
		if z.config.Origin != origin && dns.IsSubDomain(origin, z.config.Origin) {
			below = append(below, z.config.Origin)
		}
	}
	return below
}

// offerHistories lets `dialtree history` ask each zone together with the others of its server block.
func (in *instance) offerHistories() {
	for _, b := range in.blocks {
		for _, z := range b.handler.zones {
			// A suffix that is too long for numbers has no histories.
			if shared, err := resolver.New(nil, z.config.Suffix, nil); err == nil {
				z.SetArchive(b.Archive(shared))
			}
		}
	}
}
