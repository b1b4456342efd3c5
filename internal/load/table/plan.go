package table

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/naptr"
	"github.com/dialtree/dialtree/internal/zone"
)

// maxRules is how many naptr lines a table may have. This many of the longest records still fit in
// one answer.
const maxRules = 100

// plan is a Spec with its templates parsed.
type plan struct {
	keys        keyTemplates
	defaultKeys bool // the keys are whichever of their columns the header has
	records     []recordTemplate

	steps     []selectionStep // each `where`, then each `join`, until bind puts them in order
	length    template
	removals  []compiledCondition
	times     timeReader
	delimiter string
	trailer   *trailerCheck // nil if the table has none

	// isDump says that the file may lack the columns of `remove`, `effective` and `where`, which its changes have.
	isDump bool
	// keysOfFiltered has the key read even of a row that `where` leaves out.
	keysOfFiltered bool
	// unapplied has the columns of each `where` that bind has dropped for such a dump, unless `remove` reads them too.
	unapplied []part
	// addedAt is the position of the first column that a step adds. It is set by bind.
	addedAt int
}

// maxSteps is how many where and join lines a table may have.
const maxSteps = 100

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
	if err := p.compileRules(s); err != nil {
		return plan{}, err
	}
	if err := p.compileRowSettings(s); err != nil {
		return plan{}, err
	}
	return p, nil
}

// compileRules makes a record of each line for each audience that gets it.
func (p *plan) compileRules(s Spec) error {
	_, audiences := s.audiences()
	if count := len(slices.Concat(audiences...)); count > maxRules {
		return fmt.Errorf("the clients' different sets of naptr lines have %d lines in all; keep to %d, "+
			"or give some clients a table of their own", count, maxRules)
	}
	var checker naptr.Checker
	for audience, rules := range audiences {
		for _, rule := range rules {
			record, err := parseRecordTemplate(rule, &checker)
			if err != nil {
				return fmt.Errorf("naptr %.40q %.80q: %w", rule.Service, rule.URI, err)
			}
			record.audience = zone.Audience(audience)
			p.records = append(p.records, record)
		}
	}
	return nil
}

func (p *plan) compileRowSettings(s Spec) (err error) {
	p.delimiter = s.Delimiter
	if len(s.Where)+len(s.Joins) > maxSteps {
		return fmt.Errorf("the table has %d where and join lines; keep to %d", len(s.Where)+len(s.Joins), maxSteps)
	}
	for _, condition := range s.Where {
		where, err := condition.compile()
		if err != nil {
			return fmt.Errorf("where %.80q: %w", condition.Template, err)
		}
		p.steps = append(p.steps, selectionStep{test: where})
	}
	for i, join := range s.Joins {
		subject, err := parseCellTemplate(join.Template)
		if err != nil {
			return fmt.Errorf("join %.80q: %w", join.Template, err)
		}
		p.steps = append(p.steps, selectionStep{test: compiledCondition{subject: subject}, join: &s.Joins[i]})
	}
	for _, condition := range s.Remove {
		removal, err := condition.compile()
		if err != nil {
			return fmt.Errorf("remove %.80q: %w", condition.Template, err)
		}
		p.removals = append(p.removals, removal)
	}
	if p.length, err = parseLengthTemplate(s.Length); err != nil {
		return fmt.Errorf("length %.80q: %w", s.Length, err)
	}
	if s.Trailer != (Trailer{}) {
		if p.trailer, err = s.Trailer.compile(); err != nil {
			return fmt.Errorf("trailer %.80q: %w", s.Trailer.Pattern, err)
		}
	}
	if s.Effective.Template == "" {
		return nil
	}
	if p.times, err = s.Effective.compile(); err != nil {
		return fmt.Errorf("effective %.80q: %w", s.Effective.Template, err)
	}
	return nil
}

// bind returns p with its columns found in header, which is nil if the table has none.
func (p plan) bind(header []string) (plan, error) {
	names := &columnNames{own: header, addedAt: len(header)}
	for _, column := range slices.Concat(p.templates()...) {
		if column.isColumn() && column.name == "" {
			names.addedAt = max(names.addedAt, column.column+1)
		}
	}
	p.addedAt = names.addedAt
	var err error
	if p.isDump {
		available := p.namesOfSteps(header)
		p.dropFilters(func(column part) bool { return column.name != "" && findColumns(available, column.name) == nil })
	}
	if p.steps, err = bindSteps(p.steps, names); err != nil {
		return plan{}, err
	}
	if p.defaultKeys {
		if p.keys, err = p.keys.namedIn(slices.Concat(header, names.added)); err != nil {
			return plan{}, err
		}
	}
	p.records = slices.Clone(p.records)
	required := []*template{&p.keys[numberKey], &p.keys[prefixKey], &p.keys[firstKey], &p.keys[lastKey], &p.length}
	for i := range p.records {
		required = append(required, &p.records[i].uri)
	}
	for _, t := range required {
		if *t, err = t.bind(names); err != nil {
			return plan{}, err
		}
	}
	return p.bindFeedColumns(names)
}

// namesOfSteps returns header with the names of all columns that steps add.
func (p plan) namesOfSteps(header []string) []string {
	for _, step := range p.steps {
		header = slices.Concat(header, step.columns())
	}
	return header
}

// dropFilters drops each `where` that reads a column which a dump lacks. One that adds columns must stay.
func (p *plan) dropFilters(isLacking func(column part) bool) {
	var kept []selectionStep
	for _, step := range p.steps {
		at := slices.IndexFunc(step.test.subject, func(column part) bool { return column.isColumn() && isLacking(column) })
		if at < 0 || step.join != nil || len(step.columns()) > 0 {
			kept = append(kept, step)
		} else if column := step.test.subject[at]; !p.removalsRead(column) {
			p.unapplied = append(slices.Clip(p.unapplied), column)
		}
	}
	p.steps = kept
}

func (p plan) removalsRead(column part) bool {
	isSame := func(other part) bool {
		return other.isColumn() && foldName(other.String()) == foldName(column.String())
	}
	return slices.ContainsFunc(p.removals, func(removal compiledCondition) bool {
		return slices.ContainsFunc(removal.subject, isSame)
	})
}

// bindFeedColumns binds `remove` and `effective`. It drops them for a dump that lacks their columns.
func (p plan) bindFeedColumns(names *columnNames) (plan, error) {
	var removals []compiledCondition
	for _, removal := range p.removals {
		subject, err := removal.subject.bind(names)
		if err == nil {
			removal.subject = subject
			removals = append(removals, removal)
		} else if !p.isDump {
			return plan{}, err
		}
	}
	cell, err := p.times.cell.bind(names)
	if err != nil && !p.isDump {
		return plan{}, err
	}
	p.removals, p.times.cell = removals, cell
	return p, nil
}

// uriTemplates returns the templates of the naptr lines.
func (p plan) uriTemplates() (uris []template) {
	for _, record := range p.records {
		uris = append(uris, record.uri)
	}
	return uris
}

// requiredTemplates returns the templates whose columns every file of the table must have.
func (p plan) requiredTemplates() []template {
	all := append(append(p.uriTemplates(), p.keys[:]...), p.length)
	for _, step := range p.steps {
		all = append(all, step.test.subject)
	}
	return all
}

// templates returns all of them.
func (p plan) templates() []template {
	all := append(p.requiredTemplates(), p.times.cell)
	for _, removal := range p.removals {
		all = append(all, removal.subject)
	}
	return all
}

// ownColumns returns the positions, in order, of those cells of a row itself that bound templates read.
func (p plan) ownColumns(templates ...template) []int {
	return slices.DeleteFunc(columnsOf(templates...), func(column int) bool { return column >= p.addedAt })
}

// keyColumns returns those of a row's own columns that its key is read from.
func (p plan) keyColumns() []int { return p.ownColumns(p.keys[:]...) }

// width returns how many cells a row must have for a bound plan.
func (p plan) width() int {
	templates := p.templates()
	if p.isDump {
		templates = p.requiredTemplates()
	}
	return slices.Max(append(p.ownColumns(templates...), 0)) + 1
}

// withoutHeader returns p bound to a table that has no header, or false if it needs one.
func (p plan) withoutHeader() (plan, bool) {
	isDump := p.isDump
	p.isDump = false // A name in `remove` or `effective` calls for a header too.
	bound, err := p.bind(nil)
	bound.isDump = isDump
	return bound, err == nil
}

// listColumns names the columns for an error message.
func listColumns(header []string) string {
	if len(header) == 0 {
		return "there is no header row"
	}
	return "the columns are " + logs.QuoteList(header)
}

func errNoColumn(column int, header []string) error {
	return fmt.Errorf("there is no column %s: %s; correct the template", part{column: column}, listColumns(header))
}
