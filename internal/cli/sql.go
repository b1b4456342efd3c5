package cli

import (
	"io"

	"github.com/dialtree/dialtree/internal/load/postgres"
)

var sqlUsage = usage{
	synopsis: "[-history ROWS] [SCHEMA.]TABLE",
	about: `
Print the SQL that lets servers follow a PostgreSQL table. Run it as the table's
owner, and again after altering or replacing the table. The name's case counts,
and the schema is public unless given.`,
	examples: `
  dialtree sql ported | psql -v ON_ERROR_STOP=1 numbers
  dialtree sql -history 5000000 porting.ported > follow.sql`,
}

func runSQL(env Env, args []string) int {
	f := newFlags(env, "sql", sqlUsage)
	history := f.Int("history", postgres.DefaultHistory, "keep this many changed `rows` for servers that have been away")
	operands, status, ok := f.parse(args)
	if !ok {
		return status
	}
	if len(operands) != 1 {
		return f.usageError("name one table")
	}
	sql, err := postgres.SetupSQL(operands[0], *history)
	if err != nil {
		return f.usageError("%v", err)
	}
	if _, err := io.WriteString(env.Stdout, sql); err != nil {
		f.complain("%v", err)
		return exitTrouble
	}
	return exitOK
}
