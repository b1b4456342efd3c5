package postgres

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/dialtree/dialtree/internal/load/written"
	"github.com/dialtree/dialtree/internal/zone"
)

const (
	maxWriterConnections = 4
	writerIdleTime       = time.Minute
	// A site that is lost in the middle of a write must not keep the others waiting for its locks.
	abandonedAfter = "10s"
	// writersLock is the first half of the advisory lock for a table's writers. It spells "dial" in ASCII.
	writersLock = 0x6469616c
)

// Writer reads and writes single rows on a database's primary. It connects only when
// it is used. Any number of goroutines may use it.
type Writer struct{ pool *pgxpool.Pool }

// NewWriter returns a Writer for the tables at a URL. Of several hosts it finds the one that takes writes.
func NewWriter(url string) (*Writer, error) {
	config, err := pgxpool.ParseConfig("")
	if err != nil {
		return nil, err
	}
	config.MaxConns, config.MaxConnIdleTime = maxWriterConnections, writerIdleTime
	config.BeforeConnect = func(_ context.Context, conn *pgx.ConnConfig) error {
		parsed, err := parseURL(url) // each time, for a password file that has changed
		if err != nil {
			return err
		}
		*conn = *parsed
		conn.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
		// Cells go as text, and the database reads each as the type of its column.
		conn.DefaultQueryExecMode = pgx.QueryExecModeExec
		return nil
	}
	pool, err := pgxpool.NewWithConfig(context.Background(), config)
	return &Writer{pool}, err
}

// Close waits for the transactions under way.
func (w *Writer) Close() { w.pool.Close() }

// Stored is a key's row in the database, with the records that all its rows there yield.
type Stored struct {
	written.Row
	NAPTRs [][]byte
}

// Read returns the rows that the keys have. isServed reports whether the follower has a row with a key.
func (w *Writer) Read(
	ctx context.Context, c Config, keys []zone.RowKey, isServed func(zone.RowKey) bool,
) (rows map[zone.RowKey]Stored, err error) {
	err = w.transact(ctx, c, func(t *writableTable) error {
		found, err := t.find(ctx, keys, isServed, "")
		rows = t.storedRows(found)
		return err
	})
	return rows, err
}

// Write carries out a request in one transaction, and returns the rows that its keys then have.
func (w *Writer) Write(
	ctx context.Context, c Config, request written.Request, isServed func(zone.RowKey) bool,
) (rows map[zone.RowKey]Stored, err error) {
	err = w.transact(ctx, c, func(t *writableTable) error {
		// A row that does not exist cannot be locked, so two sites could both add it. They take turns instead.
		// An acknowledged write must outlive a crash, also in a database that is tuned not to wait for its disk.
		_, err := t.tx.Exec(ctx, fmt.Sprintf(`SELECT pg_advisory_xact_lock(%d, %d),
CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END`,
			writersLock, int32(xxhash.Sum64String(t.name))))
		if err == nil {
			rows, err = t.write(ctx, request, isServed)
		}
		return err
	})
	return rows, err
}

// transact returns only refusals.
func (w *Writer) transact(ctx context.Context, c Config, work func(*writableTable) error) error {
	tx, err := w.begin(ctx)
	if err != nil {
		w.pool.Reset() // After a failover, all its connections lead to the former primary.
		tx, err = w.begin(ctx)
	}
	if err != nil {
		return written.Refuse(written.Unavailable, "the database's primary cannot be reached (%v); try again", err)
	}
	defer func() { _ = tx.Rollback(ctx) }() // After a commit it does nothing.
	t, err := describeTable(ctx, tx, c)
	if err == nil {
		err = work(t)
	}
	if err != nil {
		return refusalOf(err)
	}
	err = tx.Commit(ctx)
	// Only an ERROR means a rollback. A server that shuts down says FATAL, perhaps after the commit.
	if answer, ok := errors.AsType[*pgconn.PgError](err); err != nil && (!ok || answer.SeverityUnlocalized != "ERROR") {
		return written.Refuse(written.Unavailable,
			"the database was lost during the commit (%v), so the change may have been made; send it again", err)
	}
	return refusalOf(err)
}

func (w *Writer) begin(ctx context.Context) (pgx.Tx, error) {
	local := append([]string{"idle_in_transaction_session_timeout = '" + abandonedAfter + "'"}, settings...)
	return w.pool.BeginTx(ctx, pgx.TxOptions{
		BeginQuery: "BEGIN ISOLATION LEVEL READ COMMITTED READ WRITE; SET LOCAL " + strings.Join(local, "; SET LOCAL "),
	})
}

func refusalOf(err error) error {
	if _, isRefusal := errors.AsType[*written.Refusal](err); err == nil || isRefusal {
		return err
	}
	const badData, brokenConstraint, raisedByTrigger, noRight = "22", "23", "P0", "42501"
	failure, ok := errors.AsType[*pgconn.PgError](err)
	switch {
	case !ok:
	case failure.Code[:2] == badData || failure.Code[:2] == brokenConstraint || failure.Code[:2] == raisedByTrigger:
		// The detail is left out, since it may show a row that is not the token's.
		return written.Refuse(written.Invalid, "the database refuses the row: %s", failure.Message)
	case failure.Code == noRight:
		return written.Refuse(written.Unavailable, "%s; grant the server's role INSERT, UPDATE and DELETE on it",
			failure.Message)
	}
	return written.Refuse(written.Unavailable, "the database has failed (%v), and nothing has changed; try again", err)
}
