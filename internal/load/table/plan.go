package table

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/naptr"
)

// maxRules is how many naptr lines a table may have. So many of the longest
// still fit in one answer.
const maxRules = 100

// plan is a Spec with its templates parsed.
type plan struct {
	keys        keyTemplates
	defaultKeys bool // the keys are whichever of their columns the header has
	records     []recordTemplate
}

func (s Spec) compile() (plan, error) {
	switch {
	case len(s.Rules) == 0:
		return plan{}, errors.New("the table has no naptr line; add one, as in: naptr 100 10 E2U+sip sip:{e164}@example.net")
	case len(s.Rules) > maxRules:
		return plan{}, fmt.Errorf("the table has %d naptr lines; keep to %d", len(s.Rules), maxRules)
	case s.TTL != nil && *s.TTL > math.MaxInt32:
		return plan{}, fmt.Errorf("ttl %d is too high; keep to %d (RFC 2181 §8)", *s.TTL, math.MaxInt32)
	}
	var p plan
	texts := [keyKinds]string{s.Number, s.Prefix, s.First, s.Last}
	p.defaultKeys = texts == [keyKinds]string{}
	for kind, text := range texts {
		if text == "" && (p.defaultKeys || kind >= firstKey && s.First+s.Last != "") {
			text = "{" + keyNames[kind] + "}"
		}
		if text == "" {
			continue
		}
		var err error
		if p.keys[kind], err = parseKeyTemplate(text); err != nil {
			return plan{}, fmt.Errorf("%s %.80q: %w", keyNames[kind], text, err)
		}
	}
	var checker naptr.Checker
	for _, rule := range s.Rules {
		record, err := parseRecordTemplate(rule, &checker)
		if err != nil {
			return plan{}, fmt.Errorf("naptr %.40q %.80q: %w", rule.Service, rule.URI, err)
		}
		p.records = append(p.records, record)
	}
	return p, nil
}

// bind returns p with its columns found in header, which is nil if the table has none.
func (p plan) bind(header []string) (plan, error) {
	var err error
	if p.defaultKeys {
		if p.keys, err = p.keys.namedIn(header); err != nil {
			return plan{}, err
		}
	}
	for kind := range p.keys {
		if p.keys[kind], err = p.keys[kind].bind(header); err != nil {
			return plan{}, err
		}
	}
	p.records = slices.Clone(p.records)
	for i := range p.records {
		if p.records[i].uri, err = p.records[i].uri.bind(header); err != nil {
			return plan{}, err
		}
	}
	return p, nil
}

// templates returns the key templates, then the URI templates.
func (p plan) templates() []template {
	all := slices.Clone(p.keys[:])
	for _, record := range p.records {
		all = append(all, record.uri)
	}
	return all
}

// needsHeader reports whether any column is read by name.
func (p plan) needsHeader() bool {
	return slices.ContainsFunc(slices.Concat(p.templates()...), func(p part) bool { return p.name != "" })
}

// listColumns names the columns for an error message.
func listColumns(header []string) string {
	const most = 30
	if len(header) == 0 {
		return "there is no header row"
	}
	var names []string
	for _, name := range header[:min(len(header), most)] {
		names = append(names, fmt.Sprintf("%.60q", name))
	}
	if len(header) > most {
		names = append(names, fmt.Sprintf("and %d more", len(header)-most))
	}
	return "the columns are " + strings.Join(names, ", ")
}
