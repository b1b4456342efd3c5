package postgres

import (
	"fmt"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/testenv"
)

func TestPartitionedTable(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	db.exec(`DROP TABLE ported; CREATE TABLE ported (number text, note text, host text) PARTITION BY RANGE (number);
		GRANT SELECT ON ported TO reader;
		CREATE TABLE p43 (host text, gone int, note text, number text); ALTER TABLE p43 DROP gone;
		ALTER TABLE ported ATTACH PARTITION p43 FOR VALUES FROM ('43') TO ('44');
		CREATE TABLE p44 PARTITION OF ported FOR VALUES FROM ('44') TO ('45') PARTITION BY HASH (number);
		CREATE TABLE p44_all PARTITION OF p44 FOR VALUES WITH (MODULUS 1, REMAINDER 0); GRANT ALL ON p44_all TO writer`)
	db.setUp("ported", 1000)
	s := db.open()
	for _, c := range []struct {
		sql, rows string
		whole     bool
		versions  uint64
	}{
		{insert("431", "a") + insert("441", "b"), "+431=a +441=b", false, 1},
		{"INSERT INTO p43 (number, host) VALUES ('432', 'c')", "+431=a +432=c +441=b", false, 1},
		{"SET ROLE writer; UPDATE p44_all SET host = 'd'", "+431=a +432=c +441=d", false, 1},
		{"UPDATE ported SET number = '442' WHERE host = 'c'", "+431=a +441=d +442=c", false, 1},
		{"SET session_replication_role = replica; DELETE FROM p44 WHERE host = 'd'", "+431=a +442=c", false, 1},
		{"TRUNCATE p44_all", "+431=a", true, 1},
		{"CREATE TABLE p45 PARTITION OF ported FOR VALUES FROM ('45') TO ('46')", "+431=a", true, 0},
		{"SET session_replication_role = replica; INSERT INTO p45 VALUES ('451', '', 'e')", "+431=a +451=e", false, 1},
		{"TRUNCATE p45", "+431=a", true, 0},
		{insertMany(1, 200) + "DELETE FROM ported WHERE host = 'm'", "+431=a", true, 1},
		{
			"ALTER TABLE ported DETACH PARTITION p43; INSERT INTO ported_dialtree_log (kind, counts) VALUES ('*', true)",
			"", true, 1,
		},
		{"DELETE FROM p43", "", false, 0},
		{"ALTER TABLE ported RENAME TO away; INSERT INTO away VALUES ('452', '', 'f'); ALTER TABLE away RENAME TO ported",
			"+452=f", true, 1},
	} {
		before := s.position.Served
		db.exec(strings.ReplaceAll(c.sql, "'+44'", "'44'"))
		s.want(c.whole, c.rows)
		if s.position.Served != before+c.versions || s.probed.doubt() != "" {
			t.Errorf("%s: the version went from %d to %d; log %q", c.sql, before, s.position.Served, *s.log)
		}
	}
	db.exec("ALTER TABLE p45 DISABLE TRIGGER ALL")
	if _, err := s.sync(t.Context()); !strings.Contains(fmt.Sprint(err), "missing or disabled") {
		t.Errorf("a partition without its trigger gave %v", err)
	}
	db.setUp("ported", 1000)
	db.exec("TRUNCATE p45")
	s.want(true, "")
	s.agrees()
}

func TestTriggersThatCanBeBypassedShowAsStale(t *testing.T) {
	inEachFormat(t, func(t *testing.T, db database) {
		s := db.open()
		db.exec("ALTER TABLE ported DISABLE TRIGGER ALL; ALTER TABLE ported ENABLE TRIGGER ALL")
		s.poll()
		confirmed := s.position.Confirmed
		db.exec(insert("432", "b"), "SET session_replication_role = replica;"+insert("433", "unlogged"))
		s.want(false, "+431=a +432=b")
		s.setStatus()
		if status := s.Status()[0]; status.Connected || !status.Confirmed.Equal(confirmed) ||
			!strings.Contains(status.Cause, "dialtree sql") || !s.logged("ENABLE ALWAYS") {
			t.Errorf("the status is %+v; log %q", status, *s.log)
		}
		db.setUp("ported", 1000)
		s.want(true, "+431=a +432=b +433=unlogged")
		s.setStatus()
		if status := s.Status()[0]; !status.Connected {
			t.Errorf("the status is %+v", status)
		}
	})
}

func TestEnumValueRenamedWithinAnotherType(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	db.exec(`CREATE TYPE carrier AS ENUM ('v0'); CREATE DOMAIN checked AS carrier; CREATE DOMAIN twice AS checked;
		CREATE TYPE pair AS (c twice); CREATE TYPE span AS RANGE (subtype = carrier)`)
	s := db.open()
	for i, c := range [][2]string{
		{"checked", "%s"}, {"twice", "%s"}, {"checked[]", "{%s}"}, {"pair", "(%s)"}, {"span_multirange", "{[%s,)}"},
	} {
		old, renamed := fmt.Sprint("v", i), fmt.Sprint("v", i+1)
		db.exec("ALTER TABLE ported DROP host, ADD host "+c[0], insert("432", fmt.Sprintf(c[1], old)))
		s.poll()
		db.exec(fmt.Sprintf("ALTER TYPE carrier RENAME VALUE '%s' TO '%s'", old, renamed))
		if s.poll(); !strings.Contains(listRows(s.table), renamed) {
			t.Errorf("%s: the rows are %q", c[0], listRows(s.table))
		}
		db.exec("DELETE FROM ported")
		s.want(false, "")
	}
}

func TestOctetsThatStandForNoCharacter(t *testing.T) {
	t.Parallel()
	for encoding, c := range map[string]struct{ bad, good, escaped string }{
		"WIN1252": {`\x81`, `\x80`, "%E2%82%AC"}, "EUC_KR": {`\xc9\xa1`, `\xb0\xa1`, "%EA%B0%80"},
		"EUC_TW": {`\xfe\xfe`, `\xc4\xa1`, "%E4%B8%80"},
	} {
		t.Run(encoding, func(t *testing.T) {
			t.Parallel()
			db := newDatabase(t, 1000)
			db.exec(fmt.Sprintf("CREATE DATABASE %s_other ENCODING %s TEMPLATE template0", db.name, encoding))
			db.name += "_other"
			db.exec("CREATE TABLE ported (number text, note text, host text); GRANT SELECT ON ported TO reader")
			db.setUp("ported", 1000)
			s, convertedHere := db.open(), encodings[encoding] != nil
			db.exec(fmt.Sprintf("INSERT INTO ported VALUES ('431', E'%s', E'%s')", c.bad, c.good))
			s.want(!convertedHere, "+431="+c.escaped)
			db.exec(insert("432", "later"))
			s.want(false, "+431="+c.escaped+" +432=later")
			if convertedHere {
				db.exec(fmt.Sprintf("UPDATE ported SET host = E'%s' WHERE number = '431'", c.bad))
				s.want(false, "+432=later")
				if s.position.BadRows != 1 || !s.logged("database's encoding, "+encoding) {
					t.Errorf("%d bad rows; log %q", s.position.BadRows, *s.log)
				}
			}
			s.agrees()
		})
	}
}

// The reader waits for a lock for longer than its role allows a statement.
func TestRoleWithShortTimeouts(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	db.exec(fmt.Sprintf("ALTER ROLE reader IN DATABASE %s SET statement_timeout = '500ms'", db.name))
	s := db.open()
	for _, c := range []struct {
		locked, change, rows string
		whole                bool
	}{
		{"ported_dialtree_log", insert("432", "b"), "+431=a +432=b", false}, {"ported", "TRUNCATE ported", "", true},
	} {
		db.exec(c.change)
		holder := db.connect()
		_, err := holder.Exec(t.Context(), "BEGIN; LOCK "+c.locked)
		must(t, err)
		released := make(chan error)
		go func() {
			_, err := holder.Exec(t.Context(), "SELECT pg_sleep(0.8); COMMIT")
			released <- err
		}()
		s.want(c.whole, c.rows)
		must(t, <-released)
	}
}

// The pooler has one connection for both servers, and clears it after each transaction.
func TestThroughPgbouncer(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	pooler, err := db.cluster.Pooler(testenv.Tool(t, "pgbouncer"), reader)
	must(t, err)
	t.Cleanup(func() { must(t, pooler.Remove()) })
	c := db.config()
	c.URL = pooler.URL(reader, db.name)
	servers := []server{open(t, c, nil), open(t, c, nil)}
	for _, step := range [][2]string{
		{insert("432", "b"), "+431=a +432=b"}, {"TRUNCATE ported", ""}, {insert("433", "c"), "+433=c"},
	} {
		db.exec(step[0])
		for _, s := range servers {
			s.want(step[1] == "", step[1])
		}
	}
}

// The owner is no superuser, may create only in its schema, and upgrades what it once set up.
func TestOrdinaryOwner(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	owner := db.name + "_owner"
	db.exec(fmt.Sprintf("CREATE ROLE %s; GRANT CREATE ON SCHEMA public TO %[1]s; ALTER TABLE ported OWNER TO %[1]s; "+
		"DROP FUNCTION ported_dialtree, ported_dialtree_turn CASCADE; "+
		"DROP TABLE ported_dialtree_log, ported_dialtree_state", owner))
	sql, _ := SetupSQL("ported", 1000)
	db.exec("SET ROLE "+owner, firstReleaseSQL(t), sql, sql)
	s := db.open()
	db.exec("SET ROLE writer", insert("432", "b"), "SET session_authorization = writer", insert("433", "c"))
	if commits := s.pollCommits(contents{}); commits != 2 {
		t.Errorf("a poll listed %d commits; log %q", commits, *s.log)
	}
	s.agrees()
}
