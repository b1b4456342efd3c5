package enum

import (
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/corefile"
	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/plugin/internal/block"
)

// maxTables bounds the cost of a lookup, which asks each table of a zone.
const maxTables = 256

// numbersSyntax is the settings of a table's rows, the name of the table in a database, and its policy.
var numbersSyntax = slices.Concat(
	corefile.Within(table.Settings, func(t *authority.Table) *table.Spec { return &t.Spec }),
	corefile.Syntax[authority.Table]{corefile.Text("table NAME", func(t *authority.Table) *string { return &t.SQLName })},
	corefile.Within(policySyntax, func(t *authority.Table) *authority.Policy { return &t.Policy }),
)

func (d *directive) parseNumbers(s corefile.Statement) (err error) {
	t := authority.Table{Source: s.Args[0], Place: s.Place}
	if len(s.Args) == 2 {
		if t.Spec.Label, err = parseLabel(s, s.Args[1]); err != nil {
			if strings.ContainsAny(s.Args[0]+s.Args[1], "@=") { // the label is not quoted: it may hold a password
				return s.Faultf("write the URL first and then a label such as i; in a password write a space as %%20")
			}
			return err
		}
	}
	if err := numbersSyntax.Apply(&t, s.Block); err != nil {
		return err
	}
	if err := d.parseStateName(&t); err != nil {
		return err
	}
	switch inDatabase := strings.HasPrefix(t.Source, "postgres://") || strings.HasPrefix(t.Source, "postgresql://"); {
	case inDatabase && t.SQLName == "":
		return s.Faultf("the database's table is missing; add: table NAME")
	case !inDatabase && (t.SQLName != "" || strings.Contains(t.Source, "://") || strings.Contains(t.Source, "password=")):
		// The source is not quoted: it may hold a password.
		return s.Faultf("the source is either a file, without `table`, or a URL that starts with postgres://")
	case len(d.Tables) == maxTables:
		return s.Faultf("a zone can have at most %d tables; join some files", maxTables)
	case t.InFiles() && t.Policy.Writers != nil:
		return s.Faultf("only a state: table or one in PostgreSQL can be written; add a second table: numbers state:NAME")
	case t.InFiles():
		t.Source = s.Path(t.Source)
	}
	validate := t.Spec.Validate
	if t.InDatabase() {
		validate = t.Spec.ValidateForDatabase
	} else if !t.InFiles() {
		validate = t.Spec.ValidateForState
	}
	if err := validate(); err != nil {
		return s.Faultf("%v", err)
	}
	for _, name := range t.Spec.Clients() {
		if err := d.block.MentionClient(block.ClientMention{Place: s.Place, Name: name}); err != nil {
			return err
		}
	}
	for _, grant := range t.Policy.Writers {
		d.block.GrantToken(grant.Token)
	}
	if err := d.nameTable(&t, s.Args[0]); err != nil {
		return err
	}
	d.Tables = append(d.Tables, t)
	return nil
}
