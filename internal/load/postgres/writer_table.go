package postgres

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/load/written"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file finds and changes the rows of keys in a table whose columns its owner has chosen.
// Names of columns come only from the catalog, and cells go only as parameters.

// If a table has these columns, they get a row's time and its token.
const (
	timeColumn   = "written_at"
	authorColumn = "written_by"
)

// A writableTable is a table within one transaction.
type writableTable struct {
	tx       pgx.Tx
	name     string // quoted
	columns  []tableColumn
	pipeline *table.Pipeline
	own      []string // the columns that a request may set
	// omitsPlus says that the key's template brings the sign, as +{msisdn} does, so that the cells have only digits.
	omitsPlus bool
}

type tableColumn struct {
	Name                   string
	IsNumeric, IsGenerated bool
}

func (c tableColumn) quoted() string { return pgx.Identifier{c.Name}.Sanitize() }

// A foundRow is a row of the table.
type foundRow struct {
	partition, place string // its tableoid and ctid
	cells            []string
}

func describeTable(ctx context.Context, tx pgx.Tx, c Config) (*writableTable, error) {
	names, _ := parseNames(c.Table) // The follower has validated it.
	rows, _ := tx.Query(ctx, `
SELECT attname::text, typcategory = 'N', attgenerated <> '' OR attidentity = 'a'
FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid
WHERE attrelid = $1::text::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum`, names.Table)
	columns, err := pgx.CollectRows(rows, pgx.RowToStructByPos[tableColumn])
	if err != nil {
		return nil, err
	}
	t := &writableTable{tx: tx, name: names.Table, columns: columns}
	t.omitsPlus = strings.HasPrefix(cmp.Or(c.Spec.Number, c.Spec.First), "+")
	var header []string
	for _, column := range columns {
		header = append(header, column.Name)
	}
	if t.pipeline, err = table.NewPipeline(c.Spec, header, c.Scope, func(string) {}); err != nil {
		return nil, err
	}
	for i, column := range columns {
		isOurs := column.Name == timeColumn || column.Name == authorColumn
		if !isOurs && !column.IsGenerated && !slices.Contains(t.pipeline.KeyColumns(), i) {
			t.own = append(t.own, column.Name)
		}
	}
	return t, nil
}

// selected lists what makes a foundRow. format gives a cell as the follower's COPY does.
func (t *writableTable) selected() string {
	list := "tableoid::text, ctid::text"
	for _, column := range t.columns {
		list += fmt.Sprintf(", format('%%s', %s)", column.quoted())
	}
	return list
}

func scanFound(row pgx.CollectableRow) (foundRow, error) {
	var texts []string
	for _, value := range row.RawValues() {
		texts = append(texts, string(value))
	}
	return foundRow{partition: texts[0], place: texts[1], cells: texts[2:]}, nil
}

// keyForms returns the ways in which the table can hold a key, with the spellings that the columns' types allow.
func (t *writableTable) keyForms(key zone.RowKey) ([][]table.KeyCell, error) {
	block := written.FormatKey(key)
	if strings.Contains(block, "..") {
		block = ""
	}
	forms, err := t.pipeline.KeyCells(block, key.First.String(), key.Last.String())
	if err != nil {
		return nil, written.Refuse(written.Invalid, "%v", err)
	}
	isNoNumeral := func(text string) bool { return text == "" || strings.Trim(text, "0123456789") != "" }
	for _, form := range forms {
		for i, cell := range form {
			if t.columns[cell.Column].IsNumeric {
				form[i].Spellings = slices.DeleteFunc(cell.Spellings, isNoNumeral)
			}
		}
	}
	return slices.DeleteFunc(forms, func(form []table.KeyCell) bool { return len(form[0].Spellings) == 0 }), nil
}

// find returns the rows of keys, but for those that `where` leaves out. suffix ends the query.
func (t *writableTable) find(
	ctx context.Context, keys []zone.RowKey, isServed func(zone.RowKey) bool, suffix string,
) (map[zone.RowKey][]foundRow, error) {
	found, err := t.search(ctx, keys, "%s", suffix)
	missed := slices.DeleteFunc(slices.Clone(keys),
		func(key zone.RowKey) bool { return found[key] != nil || !isServed(key) })
	if err != nil || len(missed) == 0 {
		return found, err
	}
	// These may be written with spaces or dashes. No index helps with that, so it is tried only now.
	more, err := t.search(ctx, missed, `regexp_replace(%s::text, '[^0-9xX]', '', 'g')`, suffix)
	maps.Copy(found, more)
	return found, err
}

// search compares the spellings of keys with an expression, in which %s is a key's column.
func (t *writableTable) search(
	ctx context.Context, keys []zone.RowKey, expression, suffix string,
) (map[zone.RowKey][]foundRow, error) {
	spellings := make(map[int][]string)
	wanted := make(map[zone.RowKey]bool)
	for _, key := range keys {
		forms, err := t.keyForms(key)
		if err != nil {
			return nil, err
		}
		for _, form := range forms {
			spellings[form[0].Column] = append(spellings[form[0].Column], form[0].Spellings...)
		}
		wanted[key] = true
	}
	conditions := []string{"false"}
	var arguments []any
	for column, texts := range spellings {
		arguments = append(arguments, `{"`+strings.Join(texts, `","`)+`"}`) // They hold only digits, + and x.
		conditions = append(conditions, fmt.Sprintf(expression+" = ANY($%d)", t.columns[column].quoted(), len(arguments)))
	}
	rows, _ := t.tx.Query(ctx, fmt.Sprintf("SELECT %s FROM %s WHERE %s %s",
		t.selected(), t.name, strings.Join(conditions, " OR "), suffix), arguments...)
	all, err := pgx.CollectRows(rows, scanFound)
	found := make(map[zone.RowKey][]foundRow)
	for _, row := range all {
		if key, ok := t.pipeline.KeyOf(row.octets()); ok && wanted[key] && t.read(row).Outcome != table.Filtered {
			found[key] = append(found[key], row)
		}
	}
	return found, err
}

func (r foundRow) octets() [][]byte {
	cells := make([][]byte, len(r.cells))
	for i, cell := range r.cells {
		cells[i] = []byte(cell)
	}
	return cells
}

func (t *writableTable) read(row foundRow) *table.Row {
	result := new(table.Row)
	t.pipeline.Read(row.octets(), result)
	return result
}

// storedRows shows the first row of each key, with the records of all.
func (t *writableTable) storedRows(found map[zone.RowKey][]foundRow) map[zone.RowKey]Stored {
	rows := make(map[zone.RowKey]Stored, len(found))
	for key, all := range found {
		stored := Stored{Row: written.Row{Key: key, Columns: make(written.Columns)}}
		for i, cell := range all[0].cells {
			switch name := t.columns[i].Name; {
			case name == timeColumn:
				stored.Time, _ = time.Parse("2006-01-02 15:04:05", cell[:min(len(cell), len(time.DateTime))])
			case name == authorColumn:
				stored.By = cell
			case cell != "" && slices.Contains(t.own, name):
				stored.Columns[name] = cell
			}
		}
		for _, row := range all {
			if result := t.read(row); result.Outcome == table.Published {
				for _, rdata := range result.NAPTRs {
					stored.NAPTRs = append(stored.NAPTRs, bytes.Clone(rdata))
				}
			}
		}
		rows[key] = stored
	}
	return rows
}

func (t *writableTable) write(
	ctx context.Context, request written.Request, isServed func(zone.RowKey) bool,
) (map[zone.RowKey]Stored, error) {
	var keys []zone.RowKey
	for _, change := range request.Changes {
		keys = append(keys, change.Key)
	}
	found, err := t.find(ctx, keys, isServed, "FOR UPDATE")
	if err != nil {
		return nil, err
	}
	present := t.storedRows(found)
	var batch pgx.Batch
	after := &outcome{rows: make(map[zone.RowKey][]foundRow)}
	for _, change := range request.Changes {
		var row *written.Row
		if stored, ok := present[change.Key]; ok {
			row = &stored.Row
		}
		if err := change.Check(row); err != nil {
			return nil, err
		}
		if err := t.queue(&batch, change, request.Token, found[change.Key], after); err != nil {
			return nil, err
		}
	}
	if err := t.tx.SendBatch(ctx, &batch).Close(); err != nil {
		return nil, err
	}
	// A trigger may mark a row instead of deleting it. That is as good, if `where` then leaves the row out.
	if len(after.spared) > 0 {
		left, err := t.find(ctx, after.spared, isServed, "")
		if err != nil {
			return nil, err
		}
		for key, rows := range left {
			if len(rows) > len(after.rows[key]) {
				return nil, refuseSkipped(key)
			}
		}
	}
	return t.storedRows(after.rows), nil
}

// An outcome is what the statements of a request have done.
type outcome struct {
	rows   map[zone.RowKey][]foundRow // those that were written
	spared []zone.RowKey              // the keys of rows that a DELETE has passed over
}

func refuseSkipped(key zone.RowKey) error {
	return written.Refuse(written.Invalid, "a trigger of the table passes over the change of %s, so nothing has changed",
		written.FormatKey(key))
}

// queue adds the statements for one change. When they have run, after has their outcome.
func (t *writableTable) queue(
	batch *pgx.Batch, change written.Change, token string, rows []foundRow, after *outcome,
) error {
	const atPlace = "tableoid = $1::text::oid AND ctid = $2::text::tid"
	var kept *foundRow // It is updated, so that the columns which no line reads stay.
	if change.Columns != nil && len(rows) > 0 {
		kept, rows = &rows[0], rows[1:]
	}
	for _, row := range rows {
		deletion := batch.Queue(fmt.Sprintf("DELETE FROM %s WHERE %s", t.name, atPlace), row.partition, row.place)
		deletion.Exec(func(tag pgconn.CommandTag) error {
			if tag.RowsAffected() == 0 {
				after.spared = append(after.spared, change.Key)
			}
			return nil
		})
	}
	if change.Columns == nil {
		return nil
	}
	if err := written.CheckColumns(change.Key, change.Columns, t.own); err != nil {
		return err
	}
	var set assignments
	statement := "INSERT INTO %s (%s) VALUES (%s)"
	if kept != nil {
		statement, set.arguments = "UPDATE %s SET (%s) = ROW(%s) WHERE "+atPlace, []any{kept.partition, kept.place}
	}
	if err := t.assign(&set, change, token, kept); err != nil {
		return err
	}
	statement = fmt.Sprintf(statement, t.name, strings.Join(set.columns, ", "), strings.Join(set.values, ", "))
	batch.Queue(statement+" RETURNING "+t.selected(), set.arguments...).Query(func(rows pgx.Rows) error {
		row, err := pgx.CollectExactlyOneRow(rows, scanFound)
		if errors.Is(err, pgx.ErrNoRows) {
			return refuseSkipped(change.Key)
		}
		if err != nil {
			return err
		}
		// Defaults and triggers have their say, so only now is it known what the row yields.
		after.rows[change.Key] = []foundRow{row}
		return written.CheckOutcome(change.Key, t.pipeline, t.read(row))
	})
	return nil
}

// assignments are the columns of an INSERT or an UPDATE, with their values.
type assignments struct {
	columns, values []string
	arguments       []any // as pgx takes them
}

func (a *assignments) addSQL(column tableColumn, value string) {
	a.columns, a.values = append(a.columns, column.quoted()), append(a.values, value)
}

func (a *assignments) addCell(column tableColumn, cell string) {
	a.arguments = append(a.arguments, cell)
	a.addSQL(column, fmt.Sprintf("$%d", len(a.arguments)))
}

func (t *writableTable) assign(set *assignments, change written.Change, token string, kept *foundRow) error {
	forms, err := t.keyForms(change.Key)
	if err != nil {
		return err
	}
	if len(forms) == 0 {
		return written.Refuse(written.Invalid, "the table's key columns cannot hold %s; a range needs first and last",
			written.FormatKey(change.Key))
	}
	if kept == nil {
		for _, cell := range forms[0] {
			text := cell.Spellings[0]
			if t.omitsPlus {
				text = strings.TrimPrefix(text, "+")
			}
			set.addCell(t.columns[cell.Column], text)
		}
	}
	for i, column := range t.columns {
		cell, isGiven := change.Columns[column.Name]
		switch {
		case isGiven && cell == "":
			set.addSQL(column, "DEFAULT")
		case isGiven:
			set.addCell(column, cell)
		case column.Name == timeColumn:
			set.addSQL(column, "now()")
		case column.Name == authorColumn:
			set.addCell(column, token)
		case slices.Contains(t.own, column.Name) && slices.Contains(t.pipeline.Columns(), i):
			set.addSQL(column, "DEFAULT") // The row's former cell must not shape its routes.
		}
	}
	if len(set.columns) == 0 { // An UPDATE must set something.
		key := t.columns[forms[0][0].Column]
		set.addSQL(key, key.quoted())
	}
	return nil
}
