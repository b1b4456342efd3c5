package test

import (
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/load/postgres/pgtest"
	"github.com/dialtree/dialtree/internal/testenv"
)

// writesInZones serves one written table in several zones of one directive.
func writesInZones(zones, source, lines string) string {
	_, web, _ := strings.Cut(writesBlock(source, lines), "enumweb")
	web, _, _ = strings.Cut(web, "}")
	return testenv.Block(zones, "enum {", "state state", "branch carrier 2 +43", "numbers "+source+" {", lines, "}", "}",
		"enumweb"+web+"}")
}

func TestAWriteIsServedInEveryZoneThatHasItsNumbers(t *testing.T) {
	t.Parallel()
	const zones = "3.4.e164.arpa 5.6.6.3.4.e164.arpa carrier.3.4.e164.arpa private.example"
	expect := func(t *testing.T, s *testenv.Server, host string, numbers ...string) {
		t.Helper()
		for _, number := range numbers {
			for _, suffix := range []string{"e164.arpa.", "private.example."} {
				if uris := tableURIs(s.Client, testenv.Name(number, suffix), number); uris != "sip:+"+number+"@"+host {
					t.Errorf("%s under %s has %q, want the host %s", number, suffix, uris, host)
				}
			}
		}
	}
	write := func(t *testing.T, s *testenv.Server) {
		c := writerAt(t, s, "orders")
		c.header.Set("If-None-Match", "*")
		c.want("PUT "+writesRows+"/436651", `{"operator": "a"}`, 200)
		expect(t, s, "alpha", "436651")
		c.want("PUT "+writesRows+"/4366498..4366502", `{"operator": "b"}`, 200)
		expect(t, s, "beta", "4366498", "4366502")
		c.header.Del("If-None-Match")
		if body := c.get(writesRows, 200, "+436651", "+4366498..").body; strings.Count(body, `"key"`) != 2 {
			t.Errorf("the list is %s", body)
		}
		c.want("DELETE "+writesRows+"/436651", "", 204)
		testenv.Must(t, s.Has(testenv.Name("436651", "private.example."), dns.TypeNAPTR))
	}
	t.Run("state", func(t *testing.T) {
		t.Parallel()
		write(t, testenv.Start(t, writesInZones(zones, "state:ported", writesLines), writesFiles()))
	})
	t.Run("postgres", func(t *testing.T) {
		t.Parallel()
		url := writesDatabase(t).URL(pgtest.Owner, "postgres")
		s := testenv.Start(t, writesInZones(zones, url, "table ported\n"+writesLines), writesFiles())
		write(t, s)
		s.WaitLog("the token orders", "+436651")
	})
	t.Run("branch", func(t *testing.T) {
		t.Parallel()
		s := testenv.Start(t, writesInZones(zones, "state:ported carrier", writesLines), writesFiles())
		writerAt(t, s, "orders").want("PUT "+writesRows+"/436651", `{"operator": "a"}`, 200)
		testenv.Must(t, s.Has("1.5.6.6.carrier.3.4.e164.arpa.", dns.TypeNAPTR, "@alpha!"))
	})
}

func TestAJoinedFileCannotTradeColumnsWithTheWrittenRows(t *testing.T) {
	t.Parallel()
	corefile := writesBlock("state:ported", strings.Replace(writesLines, "@{host}", "@{host}.{site}", 1))
	s := testenv.Start(t, corefile, writesFiles())
	writerAt(t, s, "orders").want("PUT "+writesRows+"/436651", `{"operator": "b", "site": "east"}`, 200)

	s.Write("operators.csv", strings.Replace(writesOperators, "host", "hostname", 1))
	s.WaitLog(`no longer has the column "host"`)
	restartAndExpect(t, s, `no longer has the column "host"`, "436651=beta.east")
	s.Write("operators.csv", "operator,host,site\nb,beta,west\n")
	s.WaitLog(`now has the column "site"`)
	testenv.Must(t, siteRoutes(s.Client, "436651=beta.east"))
	s.Write("operators.csv", "operator,host,remark\nb,gamma,moved\n")
	s.WaitFor(tableName("436651"), dns.TypeNAPTR, "@gamma.east!")
}

func TestWritesToATableWithRulesOfItsOwn(t *testing.T) {
	t.Parallel()
	cluster := writesDatabase(t)
	testenv.Must(t, cluster.Exec("postgres", `
		ALTER TABLE ported ADD note text, ADD commit_mode text DEFAULT current_setting('synchronous_commit');
		ALTER DATABASE postgres SET synchronous_commit = off;
		CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
		CREATE TRIGGER keep BEFORE UPDATE OR DELETE ON ported FOR EACH ROW WHEN (OLD.note = 'frozen')
			EXECUTE FUNCTION keep()`))
	s := testenv.Start(t, writesBlock(cluster.URL(pgtest.Owner, "postgres"), "table ported\n"+writesLines), writesFiles())
	c, row := writerAt(t, s, "orders"), writesRows+"/436651"

	c.want("PUT "+row, `{"operator": "a", "note": "pending"}`, 200, `"commit_mode":"on"`)
	if body := c.want("PUT "+row, `{"operator": "a", "note": null}`, 200).body; strings.Contains(body, "pending") {
		t.Errorf("null has not emptied the cell: %s", body)
	}
	c.want("PUT "+row, `{"operator": "a", "nothe": null}`, 400, "no column")

	c.want("PUT "+row, `{"operator": "a", "note": "frozen"}`, 200)
	c.want("DELETE "+row, "", 400, "trigger")
	c.want("PUT "+row, `{"operator": "b"}`, 400, "trigger")
	testenv.Must(t, siteRoutes(s.Client, "436651=alpha"))
}

func TestAPageCountsTheRangesAroundItsRows(t *testing.T) {
	t.Parallel()
	c := writerAt(t, testenv.Start(t, writesBlock("state:ported", writesLines), writesFiles()), "orders")
	for _, key := range []string{"436650xx", "4366505x", "4366519x"} {
		c.want("PUT "+writesRows+"/"+key, `{"operator": "a"}`, 200)
	}
	c.get(writesRows+"?prefix=4366505", 200, `"differs":false`)
	c.get(writesRows+"?prefix=4366519", 200, `"differs":true`)
}

func TestWritesToAPartitionedTableOfBareDigits(t *testing.T) {
	t.Parallel()
	cluster := pgStart(t)
	testenv.Must(t, cluster.Exec("postgres", `
		CREATE TABLE ported (id bigserial, msisdn varchar(15) PRIMARY KEY CHECK (msisdn ~ '^[0-9x]+$'),
			operator char(8), status text DEFAULT 'active') PARTITION BY HASH (msisdn);
		CREATE TABLE even PARTITION OF ported FOR VALUES WITH (MODULUS 2, REMAINDER 0);
		CREATE TABLE odd PARTITION OF ported FOR VALUES WITH (MODULUS 2, REMAINDER 1);
		CREATE FUNCTION retire() RETURNS trigger LANGUAGE plpgsql AS
			'BEGIN UPDATE ported SET status = ''gone'' WHERE id = OLD.id; RETURN NULL; END';
		CREATE TRIGGER retire BEFORE DELETE ON ported FOR EACH ROW EXECUTE FUNCTION retire()`,
		testenv.Run(t, "", "sql", "ported").Stdout))
	lines := "table ported\nnumber +{msisdn}\nwhere {status} is active\n" + writesLines +
		"\nnaptr 1 1 E2U+sip sip:{e164}@{host}.private for partner"
	s := testenv.Start(t, writesBlock(cluster.URL(pgtest.Owner, "postgres"), lines,
		"clients {\nclient partner 127.0.0.2\nclient office 127.0.0.1\n}"), writesFiles())
	c := writerAt(t, s, "orders")

	c.want("PUT "+writesRows+"/436651", `{"operator": "a"}`, 200)
	c.want("PUT "+writesRows+"/436651", `{"operator": "b"}`, 200, `"routes":["sip:+436651@beta"]`)
	c.want("PUT "+writesRows+"/43665x", `{"operator": "a"}`, 200)
	webFrom(t, "127.0.0.2", s.Address("web")).get("/v1/numbers/436651", 200, "@beta.private")
	c.get(writesRows, 200, `"key":"+43665x"`, `"key":"+436651"`)
	c.want("DELETE "+writesRows+"/436651", "", 204)
	testenv.Must(t, siteRoutes(s.Client, "436651=alpha"))
}
