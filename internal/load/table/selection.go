package table

import (
	"fmt"
	"slices"
)

// This file has `where` and `join`, which pick rows and give them further columns.

// A selectionStep is one `where` or one `join`.
type selectionStep struct {
	test compiledCondition // for a join, only the subject is set
	join *Join             // nil for a `where`
	adds int               // the position of the first column that the step adds, once it is bound
}

// columns returns the names of the columns that s adds.
func (s selectionStep) columns() []string {
	if s.join != nil {
		return s.join.rows.header
	}
	return s.test.names
}

// columnNames are the columns that templates can name: the row's own, and then those that steps add.
type columnNames struct {
	own     []string // nil for a table without a header
	added   []string
	addedAt int    // the position of the first added column
	echoes  []bool // An added column that a join has matched on yields to another of its name.
}

func (n *columnNames) add(s selectionStep) {
	for i, name := range s.columns() {
		n.added = append(n.added, name)
		n.echoes = append(n.echoes, s.join != nil && i == s.join.rows.key)
	}
}

// find returns the position of the column with a name.
func (n *columnNames) find(name string) (int, error) {
	own, added := findColumns(n.own, name), findColumns(n.added, name)
	if len(own)+len(added) > 1 && len(added) > 0 {
		first := added[0]
		added = slices.DeleteFunc(added, func(i int) bool { return n.echoes[i] })
		if len(own)+len(added) == 0 {
			added = []int{first}
		}
	}
	switch {
	case len(own) > 1:
		return 0, fmt.Errorf("columns %d and %d are both called %q; rename one, or write {%[1]d} or {%[2]d}",
			own[0]+1, own[1]+1, name)
	case len(own)+len(added) > 1:
		return 0, fmt.Errorf("`join` or `where` adds a second column called %q; rename it in the joined file or the regexp",
			name)
	case len(own) == 1:
		return own[0], nil
	case len(added) == 1:
		return n.addedAt + added[0], nil
	}
	known := listColumns(n.own)
	if len(n.added) > 0 {
		known += ", and of `join` and `where` " + listColumns(n.added)
	}
	return 0, fmt.Errorf("there is no column %q: %s; name one of the header's, or a position such as {2}", name, known)
}

// bindSteps returns the steps in the order in which they run, and adds their columns to names.
// Each runs as soon as its columns exist, and a `where` before a `join`, so that rows
// which are not wanted never count as missing from a joined file.
func bindSteps(steps []selectionStep, names *columnNames) ([]selectionStep, error) {
	var bound []selectionStep
	waiting := slices.Clone(steps)
	for len(waiting) > 0 {
		ready := slices.IndexFunc(waiting, func(s selectionStep) bool {
			_, err := s.test.subject.bind(names)
			return err == nil
		})
		next := waiting[max(ready, 0)]
		subject, err := next.test.subject.bind(names)
		if err != nil {
			return nil, err
		}
		next.test.subject, next.adds = subject, names.addedAt+len(names.added)
		names.add(next)
		bound, waiting = append(bound, next), slices.Delete(waiting, ready, ready+1)
	}
	return bound, nil
}

// A selector runs the steps of a bound plan. It is for one goroutine.
type selector struct {
	steps   []selectionStep
	testers []conditionTester // one for each step
	own     []int             // the row's own columns that any template reads
	cells   [][]byte          // the cells of those columns, then the added cells

	// These say why the last row was Unmatched.
	missedJoin  *Join
	missedValue []byte
}

func newSelector(bound plan) *selector {
	s := &selector{steps: bound.steps, own: bound.ownColumns(bound.templates()...)}
	width := bound.addedAt
	for _, step := range bound.steps {
		s.testers = append(s.testers, conditionTester{compiledCondition: step.test})
		width += len(step.columns())
	}
	s.cells = make([][]byte, width)
	return s
}

// pick returns the row with its added columns, and Filtered or Unmatched if a step leaves it out.
// The added cells are then empty from that step on.
func (s *selector) pick(own [][]byte) ([][]byte, Outcome) {
	if len(s.steps) == 0 {
		return own, Published
	}
	for _, column := range s.own {
		s.cells[column] = own[column]
	}
	for i := range s.steps {
		step, tester := &s.steps[i], &s.testers[i]
		if step.join == nil {
			groups, ok := tester.meets(s.cells)
			if !ok {
				clear(s.cells[step.adds:])
				return s.cells, Filtered
			}
			copy(s.cells[step.adds:], groups)
			continue
		}
		value := tester.subject.text(&tester.text, s.cells)
		joined, ok := step.join.rows.byValue[string(tester.caseFolder.fold(value))]
		if !ok {
			s.missedJoin, s.missedValue = step.join, value
			clear(s.cells[step.adds:])
			return s.cells, Unmatched
		}
		copy(s.cells[step.adds:], joined.cells)
	}
	return s.cells, Published
}
