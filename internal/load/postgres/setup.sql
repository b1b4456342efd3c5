-- Lets dialtree servers follow a table. Needs PostgreSQL 14 or later.
-- Run it as the table's owner, and again after altering or replacing the table.
BEGIN;
SET LOCAL client_min_messages = warning;

DO {{.Quote}}
BEGIN
  IF to_regclass({{literal .Table}}) IS NULL THEN
    RAISE 'there is no table %; check the database, the schema and the case of the name', {{literal .Table}};
  END IF;
  IF EXISTS (SELECT FROM pg_class WHERE oid = {{literal .Table}}::regclass AND (relkind <> 'r' OR relpersistence <> 'p' OR relrowsecurity))
    OR EXISTS (SELECT FROM pg_inherits WHERE {{literal .Table}}::regclass IN (inhrelid, inhparent)) THEN
    RAISE 'dialtree cannot follow a view, an unlogged table, or a table with partitions, inheritance or row security; keep the numbers in a plain table';
  END IF;
END {{.Quote}};

-- The latest changes. Writers only append, so they never wait for one another.
CREATE TABLE IF NOT EXISTS {{.Log}} (
  id     bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  kind   "char" NOT NULL,  -- + row added, - row removed, * read the whole table again
  counts boolean NOT NULL, -- true once in each transaction
  mark   bigint NOT NULL DEFAULT hashtextextended(gen_random_uuid()::text, 0),
  cells  text
);

-- The table's version is base + pruned_commits + the log's rows that count.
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

-- It runs with its owner's rights, so that writers of the table need none on the log.
CREATE OR REPLACE FUNCTION {{.Function}}() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
{{range .Settings}}SET {{.}}
{{end}}AS {{.Quote}}
#variable_conflict use_variable
DECLARE
  flag      text := 'dialtree.counted_' || TG_RELID;
  uncounted boolean := current_setting(flag, true) IS DISTINCT FROM 'on';
  added     bigint := 0;
  removed   bigint := 0;
  due       bigint; -- the id of a new row whose turn it is to prune
BEGIN
  IF TG_OP IN ('INSERT', 'UPDATE') THEN
    added := (SELECT count(*) FROM (SELECT FROM new_rows LIMIT {{.Bulk}} + 1) AS n);
  END IF;
  IF TG_OP IN ('DELETE', 'UPDATE') THEN
    removed := (SELECT count(*) FROM (SELECT FROM old_rows LIMIT {{.Bulk}} + 1) AS o);
  END IF;

  IF TG_OP = 'TRUNCATE' OR added + removed > {{.Bulk}} THEN
    INSERT INTO {{.Log}} AS l (kind, counts) VALUES ('*', uncounted)
    RETURNING CASE WHEN l.id % {{.Stride}} = 0 THEN l.id END INTO due;
    added := 0;
    removed := 0;
  ELSIF added + removed = 0 THEN
    RETURN NULL;
  END IF;
  IF removed > 0 THEN
    WITH logged AS (
      INSERT INTO {{.Log}} (kind, counts, cells)
      SELECT '-', uncounted AND row_number() OVER () = 1, ROW(o.*)::text FROM old_rows AS o RETURNING id)
    SELECT max(id) INTO due FROM logged WHERE id % {{.Stride}} = 0;
    uncounted := false;
  END IF;
  IF added > 0 THEN
    WITH logged AS (
      INSERT INTO {{.Log}} (kind, counts, cells)
      SELECT '+', uncounted AND row_number() OVER () = 1, ROW(n.*)::text FROM new_rows AS n RETURNING id)
    SELECT coalesce(max(id), due) INTO due FROM logged WHERE id % {{.Stride}} = 0;
  END IF;
  PERFORM set_config(flag, 'on', true);

  IF due > {{.History}} THEN
    BEGIN
      PERFORM FROM {{.State}} FOR UPDATE SKIP LOCKED;
      IF FOUND THEN
        WITH pruned AS (DELETE FROM {{.Log}} WHERE id <= due - {{.History}} RETURNING id, counts, mark)
        UPDATE {{.State}} SET (pruned_commits, pruned_marks, pruned_to) = (
          SELECT pruned_commits + count(*) FILTER (WHERE counts),
                 pruned_marks # coalesce(bit_xor(mark), 0),
                 greatest(pruned_to, max(id))
          FROM pruned);
      END IF;
    EXCEPTION WHEN serialization_failure THEN
      NULL; -- another writer has just pruned
    END;
  END IF;
  RETURN NULL;
END {{.Quote}};
REVOKE ALL ON FUNCTION {{.Function}}() FROM PUBLIC;

-- A table that had this name before must not go on writing to the log.
DO {{.Quote}}
DECLARE
  stray record;
BEGIN
  FOR stray IN
    SELECT tgname, tgrelid::regclass AS owner FROM pg_trigger
    WHERE tgfoid = {{literal .Function}}::regproc AND tgrelid <> {{literal .Table}}::regclass
  LOOP
    EXECUTE format('DROP TRIGGER %I ON %s', stray.tgname, stray.owner);
  END LOOP;
END {{.Quote}};

CREATE OR REPLACE TRIGGER dialtree_insert AFTER INSERT ON {{.Table}}
  REFERENCING NEW TABLE AS new_rows EXECUTE FUNCTION {{.Function}}();
CREATE OR REPLACE TRIGGER dialtree_update AFTER UPDATE ON {{.Table}}
  REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows EXECUTE FUNCTION {{.Function}}();
CREATE OR REPLACE TRIGGER dialtree_delete AFTER DELETE ON {{.Table}}
  REFERENCING OLD TABLE AS old_rows EXECUTE FUNCTION {{.Function}}();
CREATE OR REPLACE TRIGGER dialtree_truncate AFTER TRUNCATE ON {{.Table}}
  EXECUTE FUNCTION {{.Function}}();

-- Import tools often turn ordinary triggers off with session_replication_role.
ALTER TABLE {{.Table}}
  ENABLE ALWAYS TRIGGER dialtree_insert, ENABLE ALWAYS TRIGGER dialtree_update,
  ENABLE ALWAYS TRIGGER dialtree_delete, ENABLE ALWAYS TRIGGER dialtree_truncate;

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
