package postgres

import (
	"fmt"
	"strings"
	"testing"
)

// A table that has been renamed away takes its triggers along.
func TestOldTableIsSilentAfterSwap(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	s := db.open()
	db.exec(`CREATE TABLE fresh AS TABLE ported; GRANT SELECT ON fresh TO reader;
		ALTER TABLE ported RENAME TO old; ALTER TABLE fresh RENAME TO ported`)
	db.setUp("ported", 1000)
	s.want(true, "+431=a")
	db.exec("DELETE FROM old; INSERT INTO old VALUES ('432', '', 'old')")
	s.want(false, "+431=a")
}

// A crash empties an unlogged table, and fires no trigger.
func TestUnloggedTableIsRefused(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	s := db.open()
	db.exec("ALTER TABLE ported SET UNLOGGED")
	sql, _ := SetupSQL("ported", 1000)
	_, followErr := s.sync(t.Context())
	for _, err := range []error{followErr, db.cluster.Exec(db.name, sql)} {
		if !strings.Contains(fmt.Sprint(err), "unlogged") {
			t.Errorf("got %v", err)
		}
	}
}

func TestRenamedEnumValue(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	db.exec("CREATE TYPE carrier AS ENUM ('a'); ALTER TABLE ported ALTER host TYPE carrier USING host::carrier")
	s := db.open()
	db.exec("ALTER TYPE carrier RENAME VALUE 'a' TO 'b'")
	s.want(true, "+431=b")
	db.exec("DELETE FROM ported")
	s.want(false, "")
}

func TestDatabaseInLatin1(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	db.exec("CREATE DATABASE " + db.name + "_latin ENCODING LATIN1 TEMPLATE template0")
	db.name += "_latin"
	const utf8 = "SET client_encoding = UTF8"
	sql, _ := SetupSQL("portés", 1000)
	db.exec(utf8, `CREATE TABLE portés (number text, host text); GRANT SELECT ON portés TO reader; `+
		`INSERT INTO portés VALUES ('431', 'é')`, sql)
	c := db.config()
	c.Table = "portés"
	s := open(t, c, nil)
	db.exec(utf8, "INSERT INTO portés VALUES ('432', 'ü')")
	s.want(false, "+431=%C3%A9 +432=%C3%BC")
}

// A pooler may give each transaction another connection to the database.
func TestNothingOutlivesATransaction(t *testing.T) {
	t.Parallel()
	s := newDatabase(t, 1000).open()
	s.poll()
	must(t, s.session.conn.PgConn().Exec(t.Context(), "DISCARD ALL").Close())
	s.want(false, "+431=a")
}

func TestParametersOfLibpq(t *testing.T) {
	t.Parallel()
	c := newDatabase(t, 1000).config()
	c.URL += "&keepalives=1&keepalives_idle=30&keepalives_interval=5&keepalives_count=3" +
		"&gssencmode=disable&fallback_application_name=x"
	open(t, c, nil).want(false, "+431=a")
	c.URL += "&no_such_setting=1"
	if err := openError(t, c, nil); !strings.Contains(fmt.Sprint(err), `"no_such_setting"; take it out of the URL`) {
		t.Errorf("got %v", err)
	}
}

func TestRowsLeftOutLaterAreLogged(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	s := db.open()
	for range 2 {
		db.exec(insert("6641234", "b") + insert("432", ""))
		s.want(false, "+431=a")
	}
	if len(*s.log) != 2 || !s.logged("outside the zone: 1; the first is +6641234") ||
		!s.logged("empty column: 1; the first is +432") {
		t.Errorf("log %q", *s.log)
	}
}
