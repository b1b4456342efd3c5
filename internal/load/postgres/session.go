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
	alive func() // called whenever data arrives
}

func (s *session) close() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = s.conn.Close(ctx) // the socket is closed either way
}

// begin starts a snapshot. TRUNCATE shows even in older snapshots, so the tables
// that are to be read themselves must be locked first.
func (s *session) begin(ctx context.Context, lock []string) error {
	// A role's timeouts would end each try at a large read alike. The Follower watches for silence itself.
	local := []string{"statement_timeout = 0", "idle_in_transaction_session_timeout = 0", "lock_timeout = '10s'"}
	if s.majorVersion() >= 17 {
		local = append(local, "transaction_timeout = 0")
	}
	// A plan made while the log was short would have each poll scan all of it.
	local = append(local, "jit = off", "enable_seqscan = off", "enable_bitmapscan = off")
	if s.conn.PgConn().ParameterStatus("server_encoding") == "SQL_ASCII" {
		local = append(local, "client_encoding = SQL_ASCII") // A column's name need not be UTF-8.
	}
	sql := "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL " + strings.Join(local, "; SET LOCAL ")
	if len(lock) > 0 {
		sql += "; LOCK TABLE " + strings.Join(lock, ", ") + " IN ACCESS SHARE MODE"
	}
	return s.conn.PgConn().Exec(ctx, sql).Close()
}

// majorVersion returns 0 if the server has not said.
func (s *session) majorVersion() (major int) {
	_, _ = fmt.Sscanf(s.conn.PgConn().ParameterStatus("server_version"), "%d", &major)
	return major
}

func (s *session) end(ctx context.Context) error {
	return s.conn.PgConn().Exec(ctx, "COMMIT").Close()
}

// tally sums up every commit that there has been.
type tally struct {
	Version  int64
	Marks    int64
	Timeline int64 `json:",omitzero"` // Version has the leaps up to this one. It is 0 in unorderedFormat.
}

// onTimeline returns t with a leap for each failover up to timeline.
func (t tally) onTimeline(timeline int64) tally {
	if t.Timeline != 0 && timeline > t.Timeline {
		t.Version += (timeline - t.Timeline) * failoverLeap
		t.Timeline = timeline
	}
	return t
}

// tally reads the whole log.
func (s *session) tally(ctx context.Context, n sqlNames, p probe) (t tally, err error) {
	timelines := "0, 0"
	if p.ordered() {
		timelines = "max(base_timeline), greatest(max(pruned_timeline), max(timeline), 0)"
	}
	var latest int64
	err = s.conn.QueryRow(ctx, fmt.Sprintf(`
SELECT max(base + pruned_commits) + count(*) FILTER (WHERE counts), max(pruned_marks) # coalesce(bit_xor(mark), 0), %s
FROM %s LEFT JOIN %s ON true`, timelines, n.State, n.Log)).Scan(&t.Version, &t.Marks, &t.Timeline, &latest)
	s.alive()
	return t.onTimeline(max(latest, p.timeline)), err
}

// lastCommit returns when the newest row of the log was committed, or nil if the database keeps no such times.
func (s *session) lastCommit(ctx context.Context, n sqlNames) (committed *time.Time, err error) {
	err = s.conn.QueryRow(ctx, `SELECT CASE WHEN current_setting('track_commit_timestamp')::boolean
  THEN pg_xact_commit_timestamp((SELECT xmin FROM `+n.Log+` ORDER BY id DESC LIMIT 1)) END`).Scan(&committed)
	return committed, err
}

// cursor returns the cursor of a server that has seen all that is in the log.
func (s *session) cursor(ctx context.Context, n sqlNames, p probe) (c cursor, err error) {
	err = s.conn.QueryRow(ctx, "SELECT coalesce(max(id), 0) + 1 FROM "+n.Log).Scan(&c.Next)
	if err != nil || p.ordered() {
		return c, err
	}
	rows, _ := s.conn.Query(ctx, fmt.Sprintf(`
SELECT previous + 1, id - 1 FROM (SELECT id, lag(id, 1, 0::bigint) OVER (ORDER BY id) AS previous FROM %s) AS ids
WHERE id > previous + 1 ORDER BY id`, n.Log))
	c.Gaps, err = pgx.CollectRows(rows, func(row pgx.CollectableRow) (g gap, err error) {
		err = row.Scan(&g.First, &g.Last)
		return g, err
	})
	s.alive()
	return c, err
}

// logEntry is a row of the log.
type logEntry struct {
	id, mark int64
	kind     byte
	counts   bool
	record   []byte

	// These are 0 in unorderedFormat, and all but xact unless the entry counts.
	xact, firstID, turn, timeline int64
}

// The kinds of entry.
const (
	rowAdded   = '+'
	rowRemoved = '-'
)

const (
	entryColumns = "id, mark, kind, counts, convert_to(cells, $1), "
	orderColumns = "coalesce(xact::text::bigint, 0), coalesce(first_id, 0), " +
		"coalesce(turn - '0/0', 0)::bigint, coalesce(timeline, 0)"
)

// entries calls each for what c has not seen, in no order.
func (s *session) entries(ctx context.Context, n sqlNames, p probe, c cursor, each func(logEntry) error) error {
	encoding := wireEncoding(p.encoding)
	if !p.ordered() {
		firsts, lasts := c.unseen()
		return s.eachEntry(ctx, each, fmt.Sprintf(`
SELECT %s 0, 0, 0, 0 FROM unnest($2::bigint[], $3::bigint[]) AS unseen (first, last),
  LATERAL (SELECT * FROM %s WHERE id BETWEEN first AND last OFFSET 0) AS log`, entryColumns, n.Log),
			encoding, firsts, lasts)
	}
	// A transaction that was open at the last poll has rows below the cursor too.
	var late []int64
	lowest := c.Next
	query := "SELECT " + entryColumns + orderColumns + " FROM " + n.Log + " WHERE id >= $2"
	err := s.eachEntry(ctx, func(e logEntry) error {
		if e.firstID != 0 && e.firstID < c.Next {
			late, lowest = append(late, e.xact), min(lowest, e.firstID)
		}
		return each(e)
	}, query, encoding, c.Next)
	if err != nil || len(late) == 0 {
		return err
	}
	return s.eachEntry(ctx, each, query+" AND id < $3 AND xact::text::bigint = ANY ($4)", encoding, lowest, c.Next, late)
}

func (s *session) eachEntry(ctx context.Context, each func(logEntry) error, sql string, args ...any) error {
	rows, _ := s.conn.Query(ctx, sql, args...)
	var e logEntry
	fields := []any{&e.id, &e.mark, &e.kind, &e.counts, &e.record, &e.xact, &e.firstID, &e.turn, &e.timeline}
	_, err := pgx.ForEachRow(rows, fields, func() error {
		s.alive()
		return each(e)
	})
	return err
}

// copyRows streams the named columns to each, in COPY's text format.
func (s *session) copyRows(ctx context.Context, n sqlNames, p probe, columns []string, each func(row []byte)) error {
	setUp := "SET LOCAL enable_seqscan = on; SET LOCAL search_path = pg_catalog; SET LOCAL " +
		strings.Join(settings, "; SET LOCAL ")
	if err := s.conn.PgConn().Exec(ctx, setUp).Close(); err != nil {
		return err
	}
	quoted := make([]string, len(columns))
	for i, name := range columns {
		quoted[i] = identifier(name)
	}
	_, err := s.conn.PgConn().CopyTo(ctx, rowWriter(func(row []byte) {
		s.alive()
		each(row)
	}), fmt.Sprintf("COPY (SELECT %s FROM %s) TO STDOUT (ENCODING %s)",
		strings.Join(quoted, ", "), n.Table, literal(wireEncoding(p.encoding))))
	if err != nil {
		return err
	}
	// The log of another table may be read next.
	return s.conn.PgConn().Exec(ctx, "SET LOCAL enable_seqscan = off").Close()
}

// rowWriter relies on the protocol's promise of one row in each CopyData message.
type rowWriter func(row []byte)

func (w rowWriter) Write(row []byte) (int, error) {
	w(row)
	return len(row), nil
}

// causedByData reports whether err would come again for as long as the same rows are asked for.
func causedByData(err error) bool {
	var refusal *pgconn.PgError
	if !errors.As(err, &refusal) {
		return false
	}
	// The classes are data_exception, program_limit_exceeded and internal_error.
	return strings.HasPrefix(refusal.Code, "22") || strings.HasPrefix(refusal.Code, "54") ||
		strings.HasPrefix(refusal.Code, "XX")
}

// explain adds the fix to the errors that a new installation meets.
func (n sqlNames) explain(err error) error {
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
	case "40001": // serialization_failure, which a reader meets only on a standby
		return fmt.Errorf("%s; set hot_standby_feedback = on there", refusal.Message)
	case "28P01": // invalid_password
		return fmt.Errorf("%s; check the password in the URL, in PGPASSWORD or in the password file", refusal.Message)
	}
	return err
}
