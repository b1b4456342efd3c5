package postgres

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
)

// A serverInfo is what a snapshot shows of the database server that gave it. Behind a pooler, that may
// be another server each time.
type serverInfo struct {
	xmin, nextXID int64
	encoding      string
	started       string // tells one run of a server from another
	timeline      int64  // 0 on a standby

	// These tell how far a standby lags.
	streaming          bool
	received, replayed int64      // positions in the WAL
	lastReplayed       *time.Time // the time of the last commit that it has replayed
}

func (h serverInfo) standby() bool { return h.timeline == 0 }

const hostSQL = `
SELECT pg_snapshot_xmin(snapshot)::text::bigint,
  pg_snapshot_xmax(snapshot)::text::bigint + age(pg_snapshot_xmax(snapshot)::xid),
  getdatabaseencoding()::text, extract(epoch FROM pg_postmaster_start_time())::text,
  CASE WHEN pg_is_in_recovery() THEN 0 ELSE ` + timelineSQL + ` END,
  EXISTS (SELECT FROM pg_stat_wal_receiver),
  coalesce(pg_last_wal_receive_lsn() - '0/0', 0)::bigint, coalesce(pg_last_wal_replay_lsn() - '0/0', 0)::bigint,
  pg_last_xact_replay_timestamp()
FROM pg_current_snapshot() AS snapshot`

func (s *session) host(ctx context.Context) (h serverInfo, err error) {
	err = s.conn.QueryRow(ctx, hostSQL).Scan(&h.xmin, &h.nextXID, &h.encoding, &h.started, &h.timeline,
		&h.streaming, &h.received, &h.replayed, &h.lastReplayed)
	return h, err
}

// A probe is what a snapshot shows of one table, before any row is read.
type probe struct {
	serverInfo
	format      int
	columns     []string
	shape       string // changes with the table's columns, their types, its partitions and its triggers
	epoch       string // changes with whatever else may move the version unlogged
	prunedMarks int64
	prunedTo    int64
	// bypassable says that a trigger does not fire under session_replication_role = replica.
	bypassable bool
}

func (p probe) ordered() bool { return p.format > unorderedFormat }

// doubt says why the table may have changes that the log does not show, if it may.
func (p probe) doubt() string {
	switch {
	case p.bypassable:
		return "its triggers are no longer ENABLE ALWAYS, so writes under session_replication_role = replica " +
			"are missed; " + runSetup
	case p.format != 0 && p.standby() && !p.streaming:
		return "the standby is not streaming from a primary, so its rows may be old; check its replication"
	}
	return ""
}

// probeSQL reads the catalogs itself, since pg_partition_tree would wait for a locked table.
// A row of a catalog gets a new xmin whenever it is altered.
const probeSQL = `
WITH RECURSIVE parts AS (
  SELECT to_regclass($1)::oid AS oid
  UNION ALL
  SELECT inhrelid FROM parts JOIN pg_inherits ON inhparent = parts.oid
), types AS (
  SELECT atttypid AS oid FROM pg_attribute WHERE attrelid = to_regclass($1) AND attnum > 0
  UNION
  SELECT inner_type FROM types JOIN pg_type AS t USING (oid), LATERAL (
    SELECT t.typbasetype UNION ALL SELECT t.typelem
    UNION ALL SELECT atttypid FROM pg_attribute WHERE attrelid = t.typrelid
    UNION ALL SELECT rngsubtype FROM pg_range WHERE t.typtype IN ('r', 'm') AND t.oid IN (rngtypid, rngmultitypid)
  ) AS within (inner_type)
)
SELECT coalesce((to_jsonb(state) ->> 'format')::int, 1),
  ARRAY(SELECT attname::text FROM pg_attribute
    WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum),
  md5(concat(c.oid, ARRAY(SELECT xmin FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 ORDER BY attnum),
    triggers.made,
    ARRAY(SELECT e.xmin FROM types JOIN pg_enum AS e ON enumtypid = types.oid ORDER BY e.oid),
    ARRAY(SELECT a.xmin FROM types JOIN pg_type AS t USING (oid) JOIN pg_attribute AS a ON attrelid = typrelid
      ORDER BY attrelid, attnum),
    ARRAY(SELECT (oid, relfilenode) FROM parts JOIN pg_class USING (oid) WHERE oid <> c.oid ORDER BY oid),
    ARRAY(SELECT inhdetachpending FROM parts JOIN pg_inherits ON inhrelid = oid ORDER BY oid))),
  concat_ws(' ', pg_relation_filenode(to_regclass($2)), state.base),
  state.pruned_marks, state.pruned_to, triggers.bypassable,
  CASE c.relkind WHEN 'p' THEN triggers.of_rows = (SELECT count(*) FROM parts) ELSE triggers.of_table = 4 END,
  triggers.of_log = 2,
  c.relrowsecurity OR EXISTS (SELECT FROM pg_inherits WHERE inhrelid = c.oid OR inhparent = c.oid AND c.relkind = 'r')
    OR EXISTS (SELECT FROM parts JOIN pg_class USING (oid) WHERE relpersistence <> 'p' OR relkind NOT IN ('r', 'p'))
    OR EXISTS (SELECT FROM parts JOIN pg_subscription_rel ON srrelid = parts.oid)
FROM %s AS state, pg_class AS c, LATERAL (
  SELECT count(*) FILTER (WHERE tgrelid = c.oid) AS of_table,
    count(*) FILTER (WHERE tgname = 'dialtree_row') AS of_rows,
    count(*) FILTER (WHERE tgrelid = to_regclass($2)) AS of_log,
    coalesce(bool_or(tgenabled = 'O'), false) AS bypassable,
    array_agg(xmin ORDER BY tgrelid, tgname) AS made
  FROM pg_trigger
  WHERE tgrelid = ANY (ARRAY(SELECT oid FROM parts) || to_regclass($2)::oid)
    AND tgfoid IN (to_regproc($3), to_regproc($4)) AND tgenabled IN ('A', 'O')) AS triggers
WHERE c.oid = to_regclass($1)`

const runSetup = "run the output of `dialtree sql` for the table"

func (s *session) probe(ctx context.Context, n sqlNames, h serverInfo) (probe, error) {
	p := probe{serverInfo: h}
	var logged, ordered, unfit bool
	err := s.conn.QueryRow(ctx, fmt.Sprintf(probeSQL, n.State), n.Table, n.Log, n.Function, n.Turn).Scan(
		&p.format, &p.columns, &p.shape, &p.epoch, &p.prunedMarks, &p.prunedTo, &p.bypassable, &logged, &ordered, &unfit)
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		return p, errors.New("the table is gone, or its state has been deleted; make it again and " + runSetup)
	case err != nil:
		return p, err
	case p.format > currentFormat:
		return p, fmt.Errorf("its triggers have format %d, and this release reads up to %d; upgrade dialtree",
			p.format, currentFormat)
	case unfit:
		return p, errors.New("the table is unlogged, foreign or a single partition, or has row security, inheritance " +
			"or a logical subscription, so its triggers cannot show every change; " +
			"follow a plain table or a partitioned one, or a physical standby")
	case !logged || p.ordered() && !ordered:
		return p, errors.New("the table's triggers are missing or disabled; " + runSetup)
	}
	p.epoch = fmt.Sprint(p.epoch, h.started, h.timeline)
	return p, nil
}

// A lagMeter tells up to what time a host has every commit.
type lagMeter struct {
	started string
	// The standby had received the WAL up to target at the time noted. It is 0 once that is replayed.
	target int64
	noted  time.Time
}

// currentAt returns that time for a snapshot that began at now, or the zero time if there is no telling.
func (m *lagMeter) currentAt(h serverInfo, now time.Time) (current time.Time) {
	if !h.standby() || h.streaming && h.replayed >= h.received {
		*m = lagMeter{}
		return now
	}
	if m.started != h.started {
		*m = lagMeter{started: h.started}
	}
	if m.target != 0 && h.replayed >= m.target {
		current, m.target = m.noted, 0
	}
	if m.target == 0 && h.streaming {
		m.target, m.noted = h.received, now
	}
	// A standby that is fed from an archive has only this to go by.
	if h.lastReplayed != nil && h.lastReplayed.After(current) && h.lastReplayed.Before(now) {
		current = *h.lastReplayed
	}
	return current
}
