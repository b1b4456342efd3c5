-- Lets dialtree servers follow a table. Needs PostgreSQL 14 or later.
-- Run it as the table's owner, and again after altering or replacing the table.
BEGIN;
SET LOCAL client_min_messages = warning;

DO $body$
BEGIN
  IF to_regclass('"public"."ported"') IS NULL THEN
    RAISE 'there is no table %; check the database, the schema and the case of the name', '"public"."ported"';
  END IF;
  IF EXISTS (SELECT FROM pg_class WHERE oid = '"public"."ported"'::regclass AND (relkind <> 'r' OR relpersistence <> 'p' OR relrowsecurity))
    OR EXISTS (SELECT FROM pg_inherits WHERE '"public"."ported"'::regclass IN (inhrelid, inhparent)) THEN
    RAISE 'dialtree cannot follow a view, an unlogged table, or a table with partitions, inheritance or row security; keep the numbers in a plain table';
  END IF;
END $body$;

-- The latest changes. Writers only append, so they never wait for one another.
CREATE TABLE IF NOT EXISTS "public"."ported_dialtree_log" (
  id     bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  kind   "char" NOT NULL,  -- + row added, - row removed, * read the whole table again
  counts boolean NOT NULL, -- true once in each transaction
  mark   bigint NOT NULL DEFAULT hashtextextended(gen_random_uuid()::text, 0),
  cells  text
);

-- The table's version is base + pruned_commits + the log's rows that count.
-- The marks, XORed together, tell a server whether it has seen every change.
CREATE TABLE IF NOT EXISTS "public"."ported_dialtree_state" (
  one            boolean PRIMARY KEY DEFAULT true CHECK (one),
  base           bigint NOT NULL,
  pruned_commits bigint NOT NULL DEFAULT 0,
  pruned_marks   bigint NOT NULL DEFAULT 0,
  pruned_to      bigint NOT NULL DEFAULT 0
);

-- Starting from the clock puts a database that is made anew ahead of its forerunner.
INSERT INTO "public"."ported_dialtree_state" (base)
SELECT greatest(0, extract(epoch FROM now() - timestamptz '2026-01-01 00:00Z'))
WHERE NOT EXISTS (SELECT FROM "public"."ported_dialtree_state");

-- It runs with its owner's rights, so that writers of the table need none on the log.
CREATE OR REPLACE FUNCTION "public"."ported_dialtree"() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET DateStyle = 'ISO, YMD'
SET IntervalStyle = 'postgres'
SET TimeZone = 'UTC'
SET extra_float_digits = 1
SET bytea_output = 'hex'
SET lc_monetary = 'C'
AS $body$
#variable_conflict use_variable
DECLARE
  flag      text := 'dialtree.counted_' || TG_RELID;
  uncounted boolean := current_setting(flag, true) IS DISTINCT FROM 'on';
  added     bigint := 0;
  removed   bigint := 0;
  due       bigint; -- the id of a new row whose turn it is to prune
BEGIN
  IF TG_OP IN ('INSERT', 'UPDATE') THEN
    added := (SELECT count(*) FROM (SELECT FROM new_rows LIMIT 100 + 1) AS n);
  END IF;
  IF TG_OP IN ('DELETE', 'UPDATE') THEN
    removed := (SELECT count(*) FROM (SELECT FROM old_rows LIMIT 100 + 1) AS o);
  END IF;

  IF TG_OP = 'TRUNCATE' OR added + removed > 100 THEN
    INSERT INTO "public"."ported_dialtree_log" AS l (kind, counts) VALUES ('*', uncounted)
    RETURNING CASE WHEN l.id % 20 = 0 THEN l.id END INTO due;
    added := 0;
    removed := 0;
  ELSIF added + removed = 0 THEN
    RETURN NULL;
  END IF;
  IF removed > 0 THEN
    WITH logged AS (
      INSERT INTO "public"."ported_dialtree_log" (kind, counts, cells)
      SELECT '-', uncounted AND row_number() OVER () = 1, ROW(o.*)::text FROM old_rows AS o RETURNING id)
    SELECT max(id) INTO due FROM logged WHERE id % 20 = 0;
    uncounted := false;
  END IF;
  IF added > 0 THEN
    WITH logged AS (
      INSERT INTO "public"."ported_dialtree_log" (kind, counts, cells)
      SELECT '+', uncounted AND row_number() OVER () = 1, ROW(n.*)::text FROM new_rows AS n RETURNING id)
    SELECT coalesce(max(id), due) INTO due FROM logged WHERE id % 20 = 0;
  END IF;
  PERFORM set_config(flag, 'on', true);

  IF due > 1000 THEN
    BEGIN
      PERFORM FROM "public"."ported_dialtree_state" FOR UPDATE SKIP LOCKED;
      IF FOUND THEN
        WITH pruned AS (DELETE FROM "public"."ported_dialtree_log" WHERE id <= due - 1000 RETURNING id, counts, mark)
        UPDATE "public"."ported_dialtree_state" SET (pruned_commits, pruned_marks, pruned_to) = (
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
END $body$;
REVOKE ALL ON FUNCTION "public"."ported_dialtree"() FROM PUBLIC;

-- A table that had this name before must not go on writing to the log.
DO $body$
DECLARE
  stray record;
BEGIN
  FOR stray IN
    SELECT tgname, tgrelid::regclass AS owner FROM pg_trigger
    WHERE tgfoid = '"public"."ported_dialtree"'::regproc AND tgrelid <> '"public"."ported"'::regclass
  LOOP
    EXECUTE format('DROP TRIGGER %I ON %s', stray.tgname, stray.owner);
  END LOOP;
END $body$;

CREATE OR REPLACE TRIGGER dialtree_insert AFTER INSERT ON "public"."ported"
  REFERENCING NEW TABLE AS new_rows EXECUTE FUNCTION "public"."ported_dialtree"();
CREATE OR REPLACE TRIGGER dialtree_update AFTER UPDATE ON "public"."ported"
  REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows EXECUTE FUNCTION "public"."ported_dialtree"();
CREATE OR REPLACE TRIGGER dialtree_delete AFTER DELETE ON "public"."ported"
  REFERENCING OLD TABLE AS old_rows EXECUTE FUNCTION "public"."ported_dialtree"();
CREATE OR REPLACE TRIGGER dialtree_truncate AFTER TRUNCATE ON "public"."ported"
  EXECUTE FUNCTION "public"."ported_dialtree"();

-- Import tools often turn ordinary triggers off with session_replication_role.
ALTER TABLE "public"."ported"
  ENABLE ALWAYS TRIGGER dialtree_insert, ENABLE ALWAYS TRIGGER dialtree_update,
  ENABLE ALWAYS TRIGGER dialtree_delete, ENABLE ALWAYS TRIGGER dialtree_truncate;

-- The table may have changed while it had no triggers.
INSERT INTO "public"."ported_dialtree_log" (kind, counts) VALUES ('*', true);

-- Whoever may read the table now may read its changes.
DO $body$
DECLARE
  reader text;
BEGIN
  FOR reader IN
    SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
    FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
    WHERE oid = '"public"."ported"'::regclass AND privilege_type = 'SELECT'
  LOOP
    EXECUTE format('GRANT SELECT ON %s, %s TO %s', '"public"."ported_dialtree_log"', '"public"."ported_dialtree_state"', reader);
  END LOOP;
END $body$;

COMMIT;
