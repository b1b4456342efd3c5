package postgres

import (
	"context"

	"github.com/dialtree/dialtree/internal/load"
)

// estimateSQL gives the planner's estimate of the rows of a table and its partitions, or 0 before any ANALYZE.
const estimateSQL = `
WITH RECURSIVE parts AS (
  SELECT to_regclass($1)::oid AS oid
  UNION ALL
  SELECT inhrelid FROM parts JOIN pg_inherits ON inhparent = parts.oid
)
SELECT coalesce(sum(greatest(reltuples, 0)::bigint), 0)::bigint
FROM parts JOIN pg_class USING (oid) WHERE relkind <> 'p'`

// rowsPerLook spares all other rows a look at the clock.
const rowsPerLook = 4096

// countRows returns a function to call for each row of a whole reading. It logs how far that has got.
func (t *followedTable) countRows(ctx context.Context, s *session) (count func(), err error) {
	var estimate int64
	if err := s.conn.QueryRow(ctx, estimateSQL, t.names.Table).Scan(&estimate); err != nil {
		return nil, err
	}
	progress, rows := load.NewRowProgress("table "+t.config.Table, estimate), 0
	return func() {
		rows++
		if rows%rowsPerLook == 0 {
			progress.Advance(rowsPerLook, t.config.Log.Info)
		}
	}, nil
}
