package postgres

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// session is one connection. It keeps no state in the database between
// transactions, so a pooler may stand in between.
type session struct {
	conn  *pgx.Conn
	names names
	alive func() // called whenever data arrives
}

func (s *session) close() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = s.conn.Close(ctx) // the socket is closed either way
}

// begin starts a snapshot. TRUNCATE shows even in older snapshots, so a reader
// of the table itself must lock it first.
func (s *session) begin(ctx context.Context, lockTable bool) error {
	sql := "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL jit = off; SET LOCAL lock_timeout = '10s'"
	if s.conn.PgConn().ParameterStatus("server_encoding") == "SQL_ASCII" {
		sql += "; SET LOCAL client_encoding = SQL_ASCII" // else one row that is not UTF-8 fails the whole query
	}
	if lockTable {
		sql += "; SET LOCAL statement_timeout = 0; SET LOCAL search_path = pg_catalog; SET LOCAL " +
			strings.Join(settings, "; SET LOCAL ") +
			"; LOCK TABLE " + s.names.Table + " IN ACCESS SHARE MODE"
	} else {
		// A plan made while the log was short would have each poll scan all of it.
		sql += "; SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off"
	}
	return s.conn.PgConn().Exec(ctx, sql).Close()
}

func (s *session) end(ctx context.Context) error {
	return s.conn.PgConn().Exec(ctx, "COMMIT").Close()
}

// probe is what each snapshot is asked first.
type probe struct {
	xmin, nextXID int64
	standby       bool
	columns       []string
	shape         string // changes with the table's columns, their enum labels and its triggers
	epoch         string // changes with whatever else may move the version unlogged
	prunedMarks   int64
	prunedTo      int64
}

const probeSQL = `
SELECT pg_snapshot_xmin(snapshot)::text::bigint,
  pg_snapshot_xmax(snapshot)::text::bigint + age(pg_snapshot_xmax(snapshot)::xid),
  pg_is_in_recovery(),
  ARRAY(SELECT attname::text FROM pg_attribute
    WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum),
  concat(c.oid, ARRAY(SELECT xmin FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 ORDER BY attnum),
    triggers.made,
    ARRAY(SELECT e.xmin FROM pg_attribute JOIN pg_enum AS e ON enumtypid = atttypid
      WHERE attrelid = c.oid ORDER BY e.oid)),
  concat_ws(' ', extract(epoch FROM pg_postmaster_start_time()), pg_relation_filenode(to_regclass($2)), state.base),
  state.pruned_marks, state.pruned_to, triggers.count,
  c.relrowsecurity OR c.relpersistence <> 'p' OR EXISTS (SELECT FROM pg_inherits WHERE c.oid IN (inhrelid, inhparent))
    OR EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = c.oid)
FROM %s AS state, pg_current_snapshot() AS snapshot, pg_class AS c, LATERAL (
  SELECT count(*), array_agg(xmin ORDER BY tgname) AS made FROM pg_trigger
  WHERE tgrelid = c.oid AND tgfoid = to_regproc($3) AND tgenabled IN ('A', 'O')) AS triggers
WHERE c.oid = to_regclass($1)`

const (
	triggerCount = 4
	runSetup     = "run the output of `dialtree sql` for the table"
)

func (s *session) probe(ctx context.Context) (p probe, err error) {
	var triggers int
	var unfit bool
	err = s.conn.QueryRow(ctx, fmt.Sprintf(probeSQL, s.names.State), s.names.Table, s.names.Log, s.names.Function).
		Scan(&p.xmin, &p.nextXID, &p.standby, &p.columns, &p.shape, &p.epoch, &p.prunedMarks, &p.prunedTo, &triggers, &unfit)
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		return p, errors.New("the table is gone, or its state has been deleted; make it again and " + runSetup)
	case err != nil:
		return p, err
	case unfit:
		return p, errors.New("the table is unlogged, or has row security, inheritance or a logical subscription, " +
			"so its triggers cannot show every change; follow a plain table, or a physical standby")
	case triggers != triggerCount:
		return p, errors.New("the table's triggers are missing or disabled; " + runSetup)
	}
	return p, nil
}

// tally sums up every commit that there has been.
type tally struct {
	Version int64
	Marks   int64
}

// tally reads the whole log.
func (s *session) tally(ctx context.Context) (t tally, err error) {
	err = s.conn.QueryRow(ctx, fmt.Sprintf(`
SELECT base + pruned_commits + commits, pruned_marks # marks
FROM %s, (SELECT count(*) FILTER (WHERE counts) AS commits, coalesce(bit_xor(mark), 0) AS marks FROM %s) AS log`,
		s.names.State, s.names.Log)).Scan(&t.Version, &t.Marks)
	s.alive()
	return t, err
}

// cursor returns the cursor of a server that has seen all that is in the log.
func (s *session) cursor(ctx context.Context) (c cursor, err error) {
	rows, _ := s.conn.Query(ctx, fmt.Sprintf(`
SELECT previous + 1, id - 1 FROM (SELECT id, lag(id, 1, 0::bigint) OVER (ORDER BY id) AS previous FROM %s) AS ids
WHERE id > previous + 1 ORDER BY id`, s.names.Log))
	c.Gaps, err = pgx.CollectRows(rows, func(row pgx.CollectableRow) (g gap, err error) {
		err = row.Scan(&g.First, &g.Last)
		return g, err
	})
	if err != nil {
		return c, err
	}
	s.alive()
	err = s.conn.QueryRow(ctx, "SELECT coalesce(max(id), 0) + 1 FROM "+s.names.Log).Scan(&c.Next)
	return c, err
}

// entry is a row of the log.
type entry struct {
	id, mark int64
	kind     byte
	counts   bool
	record   []byte
}

// The kinds of entry.
const (
	rowAdded   = '+'
	rowRemoved = '-'
)

// entries calls each for what c has not seen, in no order.
func (s *session) entries(ctx context.Context, c cursor, each func(entry) error) error {
	firsts, lasts := c.unseen()
	rows, _ := s.conn.Query(ctx, fmt.Sprintf(`
SELECT id, mark, kind, counts, cells FROM unnest($1::bigint[], $2::bigint[]) AS unseen (first, last),
  LATERAL (SELECT * FROM %s WHERE id BETWEEN first AND last OFFSET 0) AS log`, s.names.Log), firsts, lasts)
	var e entry
	_, err := pgx.ForEachRow(rows, []any{&e.id, &e.mark, &e.kind, &e.counts, &e.record}, func() error {
		s.alive()
		return each(e)
	})
	return err
}

// copyRows streams the named columns to each, in COPY's text format.
func (s *session) copyRows(ctx context.Context, columns []string, each func(row []byte)) error {
	quoted := make([]string, len(columns))
	for i, name := range columns {
		quoted[i] = pgx.Identifier{name}.Sanitize()
	}
	_, err := s.conn.PgConn().CopyTo(ctx, rowWriter(func(row []byte) {
		s.alive()
		each(row)
	}), "COPY (SELECT "+strings.Join(quoted, ", ")+" FROM "+s.names.Table+") TO STDOUT")
	return err
}

// rowWriter relies on the protocol's promise of one row in each CopyData message.
type rowWriter func(row []byte)

func (w rowWriter) Write(row []byte) (int, error) {
	w(row)
	return len(row), nil
}

// explain adds the fix to the errors that a new installation meets.
func (n names) explain(err error) error {
	var refusal *pgconn.PgError
	if !errors.As(err, &refusal) {
		return err
	}
	switch refusal.Code {
	case "42P01", "3F000": // undefined_table, invalid_schema_name
		return fmt.Errorf("%s; check the name, its case and its schema, and %s", refusal.Message, runSetup)
	case "42501": // insufficient_privilege
		return fmt.Errorf("%s; the server's role needs USAGE on the schema, and GRANT SELECT ON %s, %s, %s",
			refusal.Message, n.Table, n.Log, n.State)
	case "42704": // undefined_object: pgx passes on the parameters that it does not know
		return fmt.Errorf("%s; take it out of the URL or PGOPTIONS", refusal.Message)
	case "28P01": // invalid_password
		return fmt.Errorf("%s; check the password in the URL, in PGPASSWORD or in the password file", refusal.Message)
	}
	return err
}
