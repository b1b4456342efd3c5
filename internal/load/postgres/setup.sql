-- Lets dialtree servers follow a table. Needs PostgreSQL 14 or later.
-- Run it as the table's owner, and again after altering or replacing the table.
-- It makes objects of format {{.Format}}, and upgrades older ones in place.
BEGIN ISOLATION LEVEL READ COMMITTED; -- It must see what the writers that it waits for have done.
SET LOCAL client_min_messages = warning;
SET LOCAL statement_timeout = 0;

DO {{.Quote}}
DECLARE
  found_format int;
BEGIN
  IF to_regclass({{literal .Table}}) IS NULL THEN
    RAISE 'there is no table %; check the database, the schema and the case of the name', {{literal .Table}};
  END IF;
  IF EXISTS (
    SELECT FROM pg_class
    WHERE oid = {{literal .Table}}::regclass AND (relrowsecurity OR relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = oid))
      OR (oid = {{literal .Table}}::regclass OR oid IN (SELECT relid FROM pg_partition_tree({{literal .Table}})))
        AND (relkind NOT IN ('r', 'p') OR relpersistence <> 'p'))
    OR EXISTS (SELECT FROM pg_inherits WHERE inhrelid = {{literal .Table}}::regclass) THEN
    RAISE 'dialtree cannot follow a view, an unlogged or foreign table, a single partition, or a table with inheritance or row security; keep the numbers in a plain table, or a partitioned one';
  END IF;
  IF to_regclass({{literal .State}}) IS NOT NULL THEN
    found_format := (SELECT to_jsonb(state) ->> 'format' FROM {{.State}} AS state);
  END IF;
  IF found_format > {{.Format}} THEN
    RAISE 'a later release of dialtree has set this table up, with format %; run the SQL of that release', found_format;
  END IF;
END {{.Quote}};

-- Writers finish first, so that no transaction is logged half in the old way.
LOCK TABLE {{.Table}} IN SHARE ROW EXCLUSIVE MODE;

-- The latest changes.
CREATE TABLE IF NOT EXISTS {{.Log}} (
  id     bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  kind   "char" NOT NULL,  -- + row added, - row removed, * read the whole table again
  counts boolean NOT NULL, -- true once in each transaction: that row stands for the commit
  mark   bigint NOT NULL DEFAULT hashtextextended(gen_random_uuid()::text, 0),
  cells  text
);

-- The table's version is base + pruned_commits + the log's rows that count,
-- and {{.Leap}} more for each failover since this script ran.
-- The marks, XORed together, tell a server whether it has seen every change.
CREATE TABLE IF NOT EXISTS {{.State}} (
  one            boolean PRIMARY KEY DEFAULT true CHECK (one),
  base           bigint NOT NULL,
  pruned_commits bigint NOT NULL DEFAULT 0,
  pruned_marks   bigint NOT NULL DEFAULT 0,
  pruned_to      bigint NOT NULL DEFAULT 0
);

-- Starting from the clock puts a database that is made anew ahead of the previous one.
INSERT INTO {{.State}} (base)
SELECT greatest(0, extract(epoch FROM now() - timestamptz '2026-01-01 00:00Z'))
WHERE NOT EXISTS (SELECT FROM {{.State}});

-- Format 2 adds the order of the commits. Servers lock the state before the log, and so does this.
DO {{.Quote}}
BEGIN
  IF NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = {{literal .State}}::regclass AND attname = 'format') THEN
    ALTER TABLE {{.State}}
      ADD format          int,
      ADD base_timeline   bigint, -- the timeline on which this script last ran
      ADD pruned_timeline bigint;
  END IF;
  IF NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = {{literal .Log}}::regclass AND attname = 'xact') THEN
    ALTER TABLE {{.Log}}
      ADD xact     xid8,   -- the transaction
      ADD first_id bigint, -- these three are set in a row that counts: where its transaction's rows begin,
      ADD turn     pg_lsn, -- its place among the commits to all followed tables,
      ADD timeline bigint; -- and the timeline, which rises at each failover
    ALTER TABLE {{.Log}} ALTER xact SET DEFAULT pg_current_xact_id();
  END IF;
END {{.Quote}};

-- Past failovers go into the base, since a restored dump may be on a lower timeline.
UPDATE {{.State}} SET
  format = {{.Format}},
  base = base + {{.Leap}} * coalesce(
    greatest(base_timeline, pruned_timeline, {{.Timeline}}, (SELECT max(timeline) FROM {{.Log}})) - base_timeline, 0),
  base_timeline = {{.Timeline}},
  pruned_timeline = NULL;
UPDATE {{.Log}} SET timeline = NULL WHERE timeline > (SELECT base_timeline FROM {{.State}});

-- It runs with its owner's rights, so that writers of the table need none on the log.
CREATE OR REPLACE FUNCTION {{.Function}}() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
{{range .Settings}}SET {{.}}
{{end}}AS {{.Quote}}
#variable_conflict use_variable
DECLARE
  counter   text := 'dialtree.logged_' || {{literal .Log}}::regclass::oid;
  earlier   bigint := coalesce(nullif(current_setting(counter, true), ''), '0'); -- rows of this transaction
  uncounted boolean := earlier = 0;
  added     bigint := 0;
  removed   bigint := 0;
  bulk      boolean := TG_OP = 'TRUNCATE';
  due       bigint; -- the id of a new row whose turn it is to prune
BEGIN
  IF TG_LEVEL = 'ROW' THEN
    -- A partitioned table has a row trigger, since only that passes to new partitions.
    IF earlier > {{.Bulk}} THEN
      RETURN NULL; -- This transaction has asked for a whole read already.
    END IF;
    added := (TG_OP <> 'DELETE')::int;
    removed := (TG_OP <> 'INSERT')::int;
    bulk := earlier + added + removed > {{.Bulk}}
      OR pg_partition_root(TG_RELID) IS DISTINCT FROM to_regclass({{literal .Table}});
  ELSIF NOT bulk THEN
    IF TG_OP <> 'DELETE' THEN
      added := (SELECT count(*) FROM (SELECT FROM new_rows LIMIT {{.Bulk}} + 1) AS n);
    END IF;
    IF TG_OP <> 'INSERT' THEN
      removed := (SELECT count(*) FROM (SELECT FROM old_rows LIMIT {{.Bulk}} + 1) AS o);
    END IF;
    IF added + removed = 0 THEN
      RETURN NULL;
    END IF;
    bulk := added + removed > {{.Bulk}};
  END IF;

  -- A commit takes one more id, which may be the one whose turn it is. So the next id has the turn too.
  IF bulk THEN
    INSERT INTO {{.Log}} AS l (kind, counts) VALUES ('*', uncounted)
    RETURNING CASE WHEN l.id % {{.Stride}} < 2 THEN l.id END INTO due;
  ELSIF TG_LEVEL = 'ROW' THEN
    -- The casts put a partition's columns into the order of the table's.
    IF removed > 0 THEN
      INSERT INTO {{.Log}} AS l (kind, counts, cells) VALUES ('-', uncounted, OLD::{{.Table}}::text)
      RETURNING CASE WHEN l.id % {{.Stride}} < 2 THEN l.id END INTO due;
      uncounted := false;
    END IF;
    IF added > 0 THEN
      INSERT INTO {{.Log}} AS l (kind, counts, cells) VALUES ('+', uncounted, NEW::{{.Table}}::text)
      RETURNING CASE WHEN l.id % {{.Stride}} < 2 THEN l.id ELSE due END INTO due;
    END IF;
  ELSE
    IF removed > 0 THEN
      WITH logged AS (
        INSERT INTO {{.Log}} (kind, counts, cells)
        SELECT '-', uncounted AND row_number() OVER () = 1, ROW(o.*)::text FROM old_rows AS o RETURNING id)
      SELECT max(id) INTO due FROM logged WHERE id % {{.Stride}} < 2;
      uncounted := false;
    END IF;
    IF added > 0 THEN
      WITH logged AS (
        INSERT INTO {{.Log}} (kind, counts, cells)
        SELECT '+', uncounted AND row_number() OVER () = 1, ROW(n.*)::text FROM new_rows AS n RETURNING id)
      SELECT coalesce(max(id), due) INTO due FROM logged WHERE id % {{.Stride}} < 2;
    END IF;
  END IF;
  PERFORM set_config(counter, (earlier + greatest(added + removed, 1))::text, true);

  IF due > {{.History}} THEN
    BEGIN
      PERFORM FROM {{.State}} FOR UPDATE SKIP LOCKED;
      IF FOUND THEN
        WITH pruned AS (
          -- The row that stands for this transaction stays, because its commit needs it.
          DELETE FROM {{.Log}} WHERE id <= due - {{.History}} AND (counts AND xact = pg_current_xact_id()) IS NOT TRUE
          RETURNING id, counts, mark, timeline)
        UPDATE {{.State}} SET (pruned_commits, pruned_marks, pruned_to, pruned_timeline) = (
          SELECT pruned_commits + count(*) FILTER (WHERE counts),
                 pruned_marks # coalesce(bit_xor(mark), 0),
                 greatest(pruned_to, max(id)),
                 greatest(pruned_timeline, max(timeline))
          FROM pruned);
      END IF;
    EXCEPTION WHEN serialization_failure THEN
      NULL; -- another writer has just pruned
    END;
  END IF;
  RETURN NULL;
END {{.Quote}};
REVOKE ALL ON FUNCTION {{.Function}}() FROM PUBLIC;

-- Transactions that have changed followed tables commit one at a time. So every reader, on the
-- primary or on a standby, sees the same sequence of contents, and a version names just one.
--
-- A writer that has the turn must not wait for another, so it takes the turn last of all.
-- The function therefore first queues itself again, behind the other deferred triggers,
-- by updating first_id. If that fires it at once, then this is SET CONSTRAINTS and no commit.
CREATE OR REPLACE FUNCTION {{.Turn}}() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off -- Any scan but by ctid would make SERIALIZABLE writers conflict.
SET enable_tidscan = on
SET jit = off
AS {{.Quote}}
BEGIN
  IF NEW.xact IS DISTINCT FROM pg_current_xact_id() THEN
    NULL; -- Logical replication or a restore has copied the row. A new id might be that of another.
  ELSIF pg_trigger_depth() > 1 THEN
    SET CONSTRAINTS {{.Turn}} DEFERRED;
    UPDATE {{.Log}} SET first_id = id, turn = NULL WHERE ctid = NEW.ctid;
  ELSIF NEW.turn IS NULL THEN
    UPDATE {{.Log}} SET first_id = id, turn = '0/0' WHERE ctid = NEW.ctid;
  ELSE
    PERFORM pg_advisory_xact_lock({{.LockKey}});
    -- With a new id the row is above all that any server has seen.
    UPDATE {{.Log}} SET id = DEFAULT, turn = pg_current_wal_insert_lsn(), timeline = {{.Timeline}}
    WHERE ctid = NEW.ctid;
  END IF;
  RETURN NULL;
END {{.Quote}};
REVOKE ALL ON FUNCTION {{.Turn}}() FROM PUBLIC;

DO {{.Quote}}
DECLARE
  stray record;
  part  regclass;
BEGIN
  IF NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = {{literal .Log}}::regclass AND tgname = 'dialtree_queue') THEN
    CREATE CONSTRAINT TRIGGER dialtree_queue AFTER INSERT ON {{.Log}} INITIALLY DEFERRED
      FOR EACH ROW WHEN (NEW.counts) EXECUTE FUNCTION {{.Turn}}();
  END IF;
  IF NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = {{literal .Log}}::regclass AND tgname::text = {{literal .BareTurn}}) THEN
    CREATE CONSTRAINT TRIGGER {{identifier .BareTurn}} AFTER UPDATE OF first_id ON {{.Log}} INITIALLY DEFERRED
      FOR EACH ROW EXECUTE FUNCTION {{.Turn}}();
  END IF;

  -- A table that had this name before, or was a partition, must not go on writing to the log.
  FOR stray IN
    SELECT tgname, tgrelid::regclass AS owner FROM pg_trigger
    WHERE tgfoid = {{literal .Function}}::regproc AND tgparentid = 0
      AND coalesce(pg_partition_root(tgrelid), tgrelid) <> {{literal .Table}}::regclass
  LOOP
    EXECUTE format('DROP TRIGGER %I ON %s', stray.tgname, stray.owner);
  END LOOP;

  -- Import tools often turn ordinary triggers off with session_replication_role, hence ALWAYS.
  IF (SELECT relkind FROM pg_class WHERE oid = {{literal .Table}}::regclass) = 'p' THEN
    CREATE OR REPLACE TRIGGER dialtree_row AFTER INSERT OR UPDATE OR DELETE ON {{.Table}}
      FOR EACH ROW EXECUTE FUNCTION {{.Function}}();
    FOR part IN SELECT relid FROM pg_partition_tree({{literal .Table}}) LOOP
      EXECUTE format('CREATE OR REPLACE TRIGGER dialtree_truncate AFTER TRUNCATE ON %s EXECUTE FUNCTION %s()',
        part, {{literal .Function}});
      EXECUTE format('ALTER TABLE %s ENABLE ALWAYS TRIGGER dialtree_row', part);
      EXECUTE format('ALTER TABLE ONLY %s ENABLE ALWAYS TRIGGER dialtree_truncate', part);
    END LOOP;
  ELSE
    CREATE OR REPLACE TRIGGER dialtree_insert AFTER INSERT ON {{.Table}}
      REFERENCING NEW TABLE AS new_rows EXECUTE FUNCTION {{.Function}}();
    CREATE OR REPLACE TRIGGER dialtree_update AFTER UPDATE ON {{.Table}}
      REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows EXECUTE FUNCTION {{.Function}}();
    CREATE OR REPLACE TRIGGER dialtree_delete AFTER DELETE ON {{.Table}}
      REFERENCING OLD TABLE AS old_rows EXECUTE FUNCTION {{.Function}}();
    CREATE OR REPLACE TRIGGER dialtree_truncate AFTER TRUNCATE ON {{.Table}}
      EXECUTE FUNCTION {{.Function}}();
    ALTER TABLE {{.Table}}
      ENABLE ALWAYS TRIGGER dialtree_insert, ENABLE ALWAYS TRIGGER dialtree_update,
      ENABLE ALWAYS TRIGGER dialtree_delete, ENABLE ALWAYS TRIGGER dialtree_truncate;
  END IF;
END {{.Quote}};
ALTER TABLE {{.Log}} ENABLE ALWAYS TRIGGER dialtree_queue, ENABLE ALWAYS TRIGGER {{identifier .BareTurn}};

-- The table may have changed while it had no triggers.
INSERT INTO {{.Log}} (kind, counts) VALUES ('*', true);

-- Whoever may read the table now may read its changes.
DO {{.Quote}}
DECLARE
  reader text;
BEGIN
  FOR reader IN
    SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
    FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
    WHERE oid = {{literal .Table}}::regclass AND privilege_type = 'SELECT'
  LOOP
    EXECUTE format('GRANT SELECT ON %s, %s TO %s', {{literal .Log}}, {{literal .State}}, reader);
  END LOOP;
END {{.Quote}};

COMMIT;
