package table

import (
	"fmt"
	"slices"

	"github.com/dialtree/dialtree/internal/zone"
)

// This file works out who gets which of a table's naptr lines.

// Clients returns the names that the lines have after `for`, each once and in order.
func (s Spec) Clients() []string {
	var names []string
	for _, rule := range s.Rules {
		names = append(names, rule.For...)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// audiences groups the clients that get the same lines. It also returns the lines of each group, by zone.Audience.
func (s Spec) audiences() (zone.Audiences, [][]Rule) {
	var common []Rule
	lines := make(map[string][]int)
	for i, rule := range s.Rules {
		if len(rule.For) == 0 {
			common = append(common, rule)
		}
		for _, client := range rule.For {
			lines[client] = append(lines[client], i)
		}
	}
	rules := [][]Rule{zone.Everybody: common}
	if len(lines) == 0 {
		return nil, rules
	}
	audiences, byLines := make(zone.Audiences), make(map[string]int)
	for _, client := range s.Clients() {
		own := slices.Compact(lines[client])
		key := fmt.Sprint(own)
		if byLines[key] == 0 {
			byLines[key] = len(rules)
			var group []Rule
			for _, i := range own {
				group = append(group, s.Rules[i])
			}
			rules = append(rules, group)
		}
		audiences[client] = zone.Audience(byLines[key]) // compile refuses a Spec with so many that this wraps.
	}
	return audiences, rules
}

// forEverybody returns those of a row's records that are for no particular client. The mapper puts them first.
func forEverybody(naptrs [][]byte) [][]byte {
	for i, marked := range naptrs {
		if _, audience := zone.CutAudience(marked); audience != zone.Everybody {
			return naptrs[:i]
		}
	}
	return naptrs
}
