package registration

import (
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Limits on what aliases and merge keys may make of a file.
const (
	aliasAllowance = 1_000_000 // values, beyond one for each octet of the file
	octetsPerValue = 16        // a long text counts as several values
	maxMergeDepth  = 16
)

var nothing = &yaml.Node{Kind: yaml.ScalarNode}

// follow resolves an alias. Every node passes here before it is read, and pays
// from a budget that a file without aliases cannot use up.
func (l *loader) follow(n *yaml.Node) *yaml.Node {
	at := n
	if n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	if l.budget < 0 {
		return nothing
	}
	l.budget -= 1 + len(n.Value)/octetsPerValue
	if l.budget < 0 {
		l.job.Faultf(l.file, at.Line,
			"aliases expand the file by more than %d values; write the values out, or refer to handles", aliasAllowance)
		return nothing
	}
	return n
}

// isEmpty leaves "Null" and "NULL" as text, for they are also names.
func isEmpty(n *yaml.Node) bool {
	return n.Kind == yaml.ScalarNode &&
		(strings.TrimSpace(n.Value) == "" || n.Style == 0 && (n.Value == "~" || n.Value == "null"))
}

// items returns what is not empty of a list, or of a single value.
func (l *loader) items(n *yaml.Node) []*yaml.Node {
	if n.Kind != yaml.SequenceNode {
		if isEmpty(n) {
			return nil
		}
		return []*yaml.Node{n}
	}
	var items []*yaml.Node
	for i := 0; i < len(n.Content) && l.budget >= 0; i++ {
		if item := l.follow(n.Content[i]); !isEmpty(item) {
			items = append(items, item)
		}
	}
	return items
}

type pair struct{ key, value *yaml.Node }

// pairs returns the content of a map, with what its merge keys bring in.
func (l *loader) pairs(n *yaml.Node, what string) []pair {
	if isEmpty(n) {
		return nil
	}
	return l.merge(make([]pair, 0, len(n.Content)/2), map[string]int{}, n, what, 0)
}

// merge adds the keys that are not yet among the pairs. seen has their indexes.
func (l *loader) merge(pairs []pair, seen map[string]int, n *yaml.Node, what string, depth int) []pair {
	if n.Kind != yaml.MappingNode {
		l.faultf(n, "%s takes keys with values; write each as `key: value`, with a space after the colon", what)
		return pairs
	}
	if depth > maxMergeDepth {
		l.faultf(n, "merge keys go more than %d deep, or in a circle; write the values out", maxMergeDepth)
		l.budget = -1
		return pairs
	}
	own := len(pairs)
	var merged []*yaml.Node
	for i := 0; i+1 < len(n.Content) && l.budget >= 0; i += 2 {
		key, value := l.follow(n.Content[i]), l.follow(n.Content[i+1])
		switch first, repeated := seen[key.Value]; {
		case key.Kind != yaml.ScalarNode:
			l.faultf(key, "a key must be a word; put text that starts with { or [ in quotes")
		case key.Tag == "!!merge":
			merged = append(merged, l.items(value)...)
		case !repeated:
			seen[key.Value], pairs = len(pairs), append(pairs, pair{key, value})
		case first >= own:
			l.faultf(key, "%.60q is already given on line %d; put several values in one list, or start a new entry with a dash",
				key.Value, pairs[first].key.Line)
		}
	}
	for _, source := range merged {
		pairs = l.merge(pairs, seen, source, "<<", depth+1)
	}
	return pairs
}

// unknown reports a word that is not one of those known.
func (l *loader) unknown(word *yaml.Node, what string, known []string) {
	bare := strings.NewReplacer("_", "", "-", "", " ", "").Replace(word.Value)
	fix := "use one of " + strings.Join(known, ", ")
	if i := slices.IndexFunc(known, func(name string) bool {
		return strings.EqualFold(strings.TrimSuffix(name, "s"), strings.TrimSuffix(bare, "s"))
	}); i >= 0 {
		fix = "write " + known[i]
	} else if strings.ContainsAny(word.Value, " :") {
		fix = "put a space after each colon and quotes around text that holds a comma, and " + fix
	}
	l.faultf(word, "%.60q is not %s; %s", word.Value, what, fix)
}
