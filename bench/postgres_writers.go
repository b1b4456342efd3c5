package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/dialtree/dialtree/internal/load/postgres"
	"github.com/dialtree/dialtree/internal/load/postgres/pgtest"
)

const (
	colCommits    = "commits/s"
	colCommitTime = "median commit ms"
	colBareRatio  = "÷ no triggers"
)

// writerSetups are the tables that writers are measured on. The second has the log but lets commits
// overlap, so the step from it to the third is what their order costs.
var writerSetups = []struct {
	label, shape string
	followed     bool
	then         string
}{
	{label: "no triggers"},
	{label: "logged, in no order", followed: true, then: "ALTER TABLE written_dialtree_log DISABLE TRIGGER ALL"},
	{label: "followed", followed: true},
	{
		label: "followed, partitioned", followed: true, shape: "PARTITION BY HASH (number); " +
			"CREATE TABLE written_0 PARTITION OF written FOR VALUES WITH (MODULUS 2, REMAINDER 0); " +
			"CREATE TABLE written_1 PARTITION OF written FOR VALUES WITH (MODULUS 2, REMAINDER 1)",
	},
}

// measureWriters shows what following a table costs those who write it, as fast as they can and with fsync.
func (b *bench) measureWriters(cluster *pgtest.Cluster) error {
	triggers, err := postgres.SetupSQL("written", postgres.DefaultHistory)
	if err != nil {
		return err
	}
	for _, load := range []struct{ writers, rows int }{{1, 1}, {16, 1}, {16, rowsPerCommit}} {
		t := b.table(fmt.Sprintf("Writing to PostgreSQL: %d at once, with %d rows a commit", load.writers, load.rows),
			colCommits, colChanges, colBareRatio, colCommitTime)
		for _, s := range writerSetups {
			scripts := []string{
				"DROP TABLE IF EXISTS written, written_dialtree_log, written_dialtree_state",
				"CREATE TABLE written (number text PRIMARY KEY, carrier text) " + s.shape,
			}
			if s.followed {
				scripts = append(scripts, triggers, s.then)
			}
			if err := cluster.Exec("postgres", scripts...); err != nil {
				return err
			}
			times, err := writeFor(cluster, b.seconds, load.writers, load.rows)
			if err != nil {
				return err
			}
			r, rate := t.row(s.label), float64(len(times))/b.seconds.Seconds()
			r.add(colCommits, rate)
			r.add(colChanges, rate*float64(load.rows))
			r.add(colCommitTime, times[len(times)/2])
		}
		t.addRatios(colBareRatio, colCommits, writerSetups[0].label)
	}
	return nil
}

// writeFor returns the milliseconds that each commit took, sorted.
func writeFor(cluster *pgtest.Cluster, duration time.Duration, writers, rows int) ([]float64, error) {
	ctx := context.Background()
	conns := make([]*pgx.Conn, writers)
	for i := range conns {
		conn, err := cluster.Connect("postgres")
		if err != nil {
			return nil, err
		}
		defer conn.Close(ctx)
		conns[i] = conn
	}
	var running sync.WaitGroup
	var last atomic.Int64
	times, failures := make([][]float64, writers), make([]error, writers)
	end := time.Now().Add(duration)
	for i, conn := range conns {
		running.Go(func() {
			for failures[i] == nil && (len(times[i]) == 0 || time.Now().Before(end)) {
				began := time.Now()
				_, failures[i] = conn.Exec(ctx, `INSERT INTO written
					SELECT '+' || (436640000000 + $1::bigint - i), 'new' FROM generate_series(1, $2::int) AS i`,
					last.Add(int64(rows)), rows)
				times[i] = append(times[i], time.Since(began).Seconds()*1e3)
			}
		})
	}
	running.Wait()
	all := slices.Concat(times...)
	slices.Sort(all)
	return all, errors.Join(failures...)
}
