package postgres

import (
	_ "embed" // for setup.sql
	"fmt"
	"regexp"
	"strings"
	"text/template"
	"unicode/utf8"

	"github.com/cespare/xxhash/v2"
	"github.com/jackc/pgx/v5"

	"github.com/dialtree/dialtree/internal/logs"
)

// How many changed rows the database keeps for servers that have been away.
const (
	DefaultHistory = 1_000_000
	minHistory     = 100
	maxHistory     = 10_000_000
)

// The formats of the objects in the database. The state table holds the number, but for the first.
const (
	// unorderedFormat logs changes without their order, so two servers may give one version two contents.
	unorderedFormat = 1
	currentFormat   = 2
)

// failoverLeap is added to a table's version at each failover. The new primary may lack the
// last commits of the old, and must not use their versions for other contents.
const failoverLeap = 1_000_000

// turnLock is the advisory lock that a writer holds while it commits. It spells "dialtree" in ASCII.
const turnLock = 0x6469616c74726565

// timelineSQL is the timeline of a primary, which is the first eight digits of a WAL file's name.
const timelineSQL = "('x' || left(pg_walfile_name(pg_current_wal_insert_lsn()), 8))::bit(32)::bigint"

// maxIdentifier is the length past which PostgreSQL cuts a name short.
const maxIdentifier = 63

// settings make a value's text the same in the log, whoever wrote it, as in a COPY.
var settings = []string{
	"DateStyle = 'ISO, YMD'", "IntervalStyle = 'postgres'", "TimeZone = 'UTC'",
	"extra_float_digits = 1", "bytea_output = 'hex'", "lc_monetary = 'C'",
}

// sqlNames are the quoted, schema-qualified names of a table and of what follows it.
type sqlNames struct {
	Table, Log, State, Function string
	Turn                        string // both the function that orders commits and its trigger
	BareTurn                    string // Turn without schema and quotes
}

var tableName = regexp.MustCompile(`^(?:("(?:[^"]|"")+"|[^".]+)\.)?("(?:[^"]|"")+"|[^".]+)$`)

// parseNames reads TABLE or SCHEMA.TABLE. The default schema is not the search
// path's, since the server's role and the owner's may have different ones.
func parseNames(text string) (sqlNames, error) {
	match := tableName.FindStringSubmatch(text)
	if match == nil || logs.Printable(text) != text {
		return sqlNames{}, fmt.Errorf(`%.140q is not a table's name; write TABLE or SCHEMA.TABLE, `+
			`with "quotes" around a part that holds a dot`, text)
	}
	schema, table := unquote(match[1]), unquote(match[2])
	if schema == "" {
		schema = "public"
	}
	if len(schema) > maxIdentifier || len(table) > maxIdentifier {
		return sqlNames{}, fmt.Errorf("%.140q is too long; PostgreSQL's names have at most %d octets", text, maxIdentifier)
	}
	stem := table
	if room := maxIdentifier - len("_dialtree_state"); len(stem) > room {
		hash := fmt.Sprintf("_%08x", uint32(xxhash.Sum64String(table)))
		for stem = stem[:room-len(hash)]; !utf8.ValidString(stem); {
			stem = stem[:len(stem)-1]
		}
		stem += hash
	}
	quote := func(name string) string { return pgx.Identifier{schema, name}.Sanitize() }
	return sqlNames{
		Table: quote(table), Log: quote(stem + "_dialtree_log"), State: quote(stem + "_dialtree_state"),
		Function: quote(stem + "_dialtree"), Turn: quote(stem + "_dialtree_turn"), BareTurn: stem + "_dialtree_turn",
	}, nil
}

func unquote(name string) string {
	if !strings.HasPrefix(name, `"`) {
		return name
	}
	return strings.ReplaceAll(name[1:len(name)-1], `""`, `"`)
}

// literal quotes text whatever standard_conforming_strings says.
func literal(text string) string {
	quoted := "'" + strings.ReplaceAll(text, "'", "''") + "'"
	if strings.Contains(text, `\`) {
		return "E" + strings.ReplaceAll(quoted, `\`, `\\`)
	}
	return quoted
}

func identifier(name string) string { return pgx.Identifier{name}.Sanitize() }

//go:embed setup.sql
var setupText string

// SetupSQL returns the SQL that lets servers follow table, with a log of about
// history changed rows.
func SetupSQL(table string, history int) (string, error) {
	n, err := parseNames(table)
	if err != nil {
		return "", err
	}
	if history < minHistory || history > maxHistory {
		return "", fmt.Errorf("a history of %d rows is out of range; give %d to %d", history, minHistory, maxHistory)
	}
	tag := "body"
	for strings.Contains(n.Table+n.Log, "$"+tag) {
		tag += "_"
	}
	setup, err := template.New("").Funcs(template.FuncMap{"literal": literal, "identifier": identifier}).Parse(setupText)
	if err != nil {
		return "", err
	}
	var sql strings.Builder
	err = setup.Execute(&sql, struct {
		sqlNames
		Quote    string
		Settings []string
		History  int
		Bulk     int // a statement that changes more rows is logged as "read everything"
		Stride   int // rows logged between two prunings
		Format   int
		Leap     int
		LockKey  int64
		Timeline string
	}{
		n, "$" + tag + "$", settings, history, history / 10, history / 50, currentFormat, failoverLeap, turnLock, timelineSQL,
	})
	return sql.String(), err
}
