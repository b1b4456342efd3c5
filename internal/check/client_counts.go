package check

import (
	"maps"
	"slices"

	"github.com/dialtree/dialtree/internal/survey"
	"github.com/dialtree/dialtree/internal/zone"
)

// ClientCounts says what a zone holds for a client that has lines of its own in a table.
type ClientCounts struct {
	Name  string       `json:"name"`
	Trees []TreeCounts `json:"trees"`
}

// clientCounts surveys z as each such client sees it. origins are all the zones that are served with it.
func (c *checker) clientCounts(z *surveyed, origins []string) (all []ClientCounts) {
	known := make(map[string][]TreeCounts)
	for _, name := range slices.Sorted(z.Snapshot.Clients) {
		// Clients with the same lines in every table see the same, and a survey of millions takes seconds.
		alike := z.Snapshot.AudiencesOf(name)
		if known[alike] == nil {
			known[alike] = c.treesOf(z.Snapshot.For(name), origins)
		}
		all = append(all, ClientCounts{name, known[alike]})
	}
	return all
}

func (c *checker) treesOf(s *zone.Snapshot, origins []string) []TreeCounts {
	trees := []TreeCounts{}
	tallies := survey.Take(s, origins, func(survey.Group) {}).Tallies
	for _, label := range slices.Sorted(maps.Keys(tallies)) {
		if t := tallies[label]; label == "" || t.Numbers+t.Prefixes > 0 {
			trees = append(trees, TreeCounts{label, t.Numbers, t.Prefixes, t.Wildcards, t.Cuts})
		}
	}
	return trees
}
