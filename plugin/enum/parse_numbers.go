package enum

import (
	"strconv"
	"strings"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/load/table"
)

// maxTables bounds the cost of a lookup, which asks each table of a zone.
const maxTables = 256

const numbersProperties = "number, prefix, first, last, naptr, ttl, table"

func textSyntax(usage string, field func(*authority.Table) *string) syntax[authority.Table] {
	return syntax[authority.Table]{usage: usage, minArgs: 1, maxArgs: 1, apply: func(t *authority.Table, s statement) error {
		*field(t) = s.args[0]
		return nil
	}}
}

var numbersSyntax = map[string]syntax[authority.Table]{
	"number": textSyntax("number TEMPLATE", func(t *authority.Table) *string { return &t.Spec.Number }),
	"prefix": textSyntax("prefix TEMPLATE", func(t *authority.Table) *string { return &t.Spec.Prefix }),
	"first":  textSyntax("first TEMPLATE", func(t *authority.Table) *string { return &t.Spec.First }),
	"last":   textSyntax("last TEMPLATE", func(t *authority.Table) *string { return &t.Spec.Last }),
	"table":  textSyntax("table NAME", func(t *authority.Table) *string { return &t.Name }),
	"naptr":  {usage: "naptr ORDER PREFERENCE SERVICE URI-TEMPLATE", minArgs: 4, maxArgs: 4, repeats: true, apply: parseRule},
	"ttl":    {usage: "ttl SECONDS", minArgs: 1, maxArgs: 1, apply: parseTTL},
}

func (d *directive) parseNumbers(s statement) (err error) {
	t := authority.Table{Source: s.args[0], Place: s.place}
	if len(s.args) == 2 {
		if t.Spec.Label, err = parseLabel(s, s.args[1]); err != nil {
			if strings.ContainsAny(s.args[0]+s.args[1], "@=") { // the label is not quoted: it may hold a password
				return s.faultf("write the URL first and then a label such as i; in a password write a space as %%20")
			}
			return err
		}
	}
	if err := applyAll(&t, s.block, numbersSyntax, numbersProperties); err != nil {
		return err
	}
	switch inDatabase := strings.HasPrefix(t.Source, "postgres://") || strings.HasPrefix(t.Source, "postgresql://"); {
	case inDatabase && t.Name == "":
		return s.faultf("the database's table is missing; add: table NAME")
	case !inDatabase && (t.Name != "" || strings.Contains(t.Source, "://") || strings.Contains(t.Source, "password=")):
		// The source is not quoted: it may hold a password.
		return s.faultf("the source is either a file, without `table`, or a URL that starts with postgres://")
	case len(d.Tables) == maxTables:
		return s.faultf("a zone can have at most %d tables; join some files", maxTables)
	case !inDatabase:
		t.Source = d.path(t.Source)
	}
	if err := t.Spec.Validate(); err != nil {
		return s.faultf("%v", err)
	}
	d.Tables = append(d.Tables, t)
	return nil
}

func parseRule(t *authority.Table, s statement) error {
	var numbers [2]uint16
	for i := range numbers {
		number, err := strconv.ParseUint(s.args[i], 10, 16)
		if err != nil {
			return s.faultf("%q is not an order or preference; write a number from 0 to 65535", s.args[i])
		}
		numbers[i] = uint16(number)
	}
	t.Spec.Rules = append(t.Spec.Rules, table.Rule{Order: numbers[0], Preference: numbers[1], Service: s.args[2], URI: s.args[3]})
	return nil
}

func parseTTL(t *authority.Table, s statement) error {
	seconds, err := strconv.ParseUint(s.args[0], 10, 31)
	if err != nil {
		return s.faultf("%q is not a TTL; write seconds, from 0 to 2147483647", s.args[0])
	}
	t.Spec.TTL = new(uint32(seconds))
	return nil
}
