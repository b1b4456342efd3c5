package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"
)

const (
	colVisible = "s until served"
	colAsked   = "queries"
	colMissed  = "lost"
	colSlowest = "slowest µs"
	colAfter   = "memory after MB"

	reloadRate = 5000
)

// The marker is a number outside every dataset, whose carrier tells which version of a table is served.
const markerName = "1.1.1.1.1.1.1." + origin

func markerRow(version int) string { return fmt.Sprintf("+431111111,-v%d\n", version) }

func (s *server) awaitMarker(version int, timeout time.Duration) error {
	return s.Await(timeout, func() bool { return s.answers(markerName, fmt.Sprintf("@carrier-v%d.", version)) })
}

// reload replaces a table under steady queries. The one core has to do both.
func reload(b *bench) error {
	data := dataset{portedTable, b.sizes[len(b.sizes)-1]}
	t := b.table(fmt.Sprintf("Reloading a table of %s at %d queries/s", data.label(), reloadRate),
		colVisible, colAsked, colMissed, colP50, colP99, colSlowest, colMemory, colPeak, colAfter)
	for _, k := range b.chosen(fastpath, chain) {
		if err := b.reloadOnce(t.row(k.label), k, data); err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) reloadOnce(r *row, k kind, data dataset) error {
	served, next := filepath.Join(b.dataDir, "reload.csv"), filepath.Join(b.dataDir, "reload-next.csv")
	defer os.Remove(served)
	if err := errors.Join(data.write(served, markerRow(1)), data.write(next, markerRow(2))); err != nil {
		return err
	}
	s, err := b.start(setup{kind: k, data: data, path: served, properties: "reload 100ms"})
	if err != nil {
		return err
	}
	defer b.stop(s)
	s.settle()
	r.add(colMemory, s.memory())

	ctx, cancel := context.WithCancelCause(context.Background())
	go func() {
		began := time.Now()
		err := os.Rename(next, served)
		if err == nil {
			err = s.awaitMarker(2, b.loadTimeout)
		}
		r.add(colVisible, time.Since(began).Seconds())
		time.Sleep(500 * time.Millisecond) // while the old version is freed
		cancel(err)
	}()
	queries := s.queries()
	queries.rate, queries.timed = reloadRate, true
	result, err := queries.run(ctx)
	<-ctx.Done()
	if !errors.Is(context.Cause(ctx), context.Canceled) {
		return context.Cause(ctx)
	}
	s.settle()
	r.add(colAsked, float64(result.sent))
	r.add(colMissed, float64(result.lost()))
	r.add(colP50, result.percentile(50))
	r.add(colP99, result.percentile(99))
	r.add(colSlowest, result.percentile(100))
	r.add(colPeak, s.peakMemory())
	r.add(colAfter, s.memory())
	return err
}
