package test

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/load/postgres/pgtest"
	"github.com/dialtree/dialtree/internal/testenv"
)

const (
	writesRows      = "/v1/tables/ported/rows"
	writesChanges   = "POST /v1/tables/ported/changes"
	writesOperators = "operator,host\na,alpha\nb,beta\n"
	writesLines     = "write orders +43664 +43665\nwrite other +43699\noverride\n" +
		"join operators.csv {operator}\n" + tableRule
)

// writesBlock serves a written table over blocks.csv. Each token's secret is "secret-of-" and its name.
func writesBlock(source, lines string, plugins ...string) string {
	web := "enumweb 127.0.0.1:@web@ {\nadmin :@admin@\n"
	for _, name := range []string{"orders", "other"} {
		web += fmt.Sprintf("token %s %x\n", name, sha256.Sum256([]byte("secret-of-"+name)))
	}
	return tableBlock(fmt.Sprintf("state state\nreload 100ms\nnumbers blocks.csv {\n%s\n}\nnumbers %s {\n%s\n}",
		tableRule, source, lines), append(plugins, web+"}")...)
}

func writesFiles() testenv.Files {
	return testenv.Files{
		"db": tableApex, "operators.csv": writesOperators,
		"blocks.csv": "number,host\n+43664xxxxxxx,alpha\n+436642000005,narrow\n",
	}
}

func writerAt(t *testing.T, s *testenv.Server, token string) *webClient {
	c := webAt(t, s.Address("web"))
	c.header.Set("Authorization", "Bearer secret-of-"+token)
	return c
}

// writesDatabase starts PostgreSQL with a table that can stand in for state:ported.
func writesDatabase(t *testing.T) *pgtest.Cluster {
	cluster := pgStart(t)
	sql := testenv.Run(t, "", "sql", "ported")
	testenv.Must(t, cluster.Exec("postgres", `CREATE TABLE ported (number text UNIQUE, first bigint, last bigint,
		operator text, "it's ""odd""" text, written_at timestamptz, written_by text)`, sql.Stdout))
	return cluster
}

func TestTheSameRequestsWorkOnBothKindsOfTable(t *testing.T) {
	t.Parallel()
	t.Run("state", func(t *testing.T) {
		t.Parallel()
		writeEachWay(t, testenv.Start(t, writesBlock("state:ported", writesLines), writesFiles()))
	})
	t.Run("postgres", func(t *testing.T) {
		t.Parallel()
		cluster := writesDatabase(t)
		s := testenv.Start(t, writesBlock(cluster.URL(pgtest.Owner, "postgres"), "table ported\n"+writesLines), writesFiles())
		writeEachWay(t, s)

		// A row that somebody else has spelt in their way is replaced, and keeps the cells that no line reads.
		const odd = `'); DROP TABLE ported; --`
		testenv.Must(t, cluster.Exec("postgres", `INSERT INTO ported VALUES ('0043 664 777', NULL, NULL, 'a', 'kept')`))
		s.WaitFor(tableName("43664777"), dns.TypeNAPTR, "@alpha!")
		c := writerAt(t, s, "orders")
		c.want("PUT "+writesRows+"/43664777", `{"operator": "b"}`, 200, `"kept"`)
		testenv.Must(t, siteRoutes(s.Client, "43664777=gamma"))
		c.want("PUT "+writesRows+"/43664777", `{"operator": "b", "it's \"odd\"": "`+odd+`"}`, 200, odd)

		testenv.Must(t, cluster.Stop())
		c.want("PUT "+writesRows+"/43664777", `{"operator": "a"}`, 503, "cannot be reached")
	})
}

func writeEachWay(t *testing.T, s *testenv.Server) {
	c, row := writerAt(t, s, "orders"), writesRows+"/+436641234567"
	c.get(row, 404)
	etag := c.want("PUT "+row, `{"operator": "b"}`, 200, `"routes":["sip:+436641234567@beta"]`,
		`"by":"orders"`).header.Get("ETag")
	testenv.Must(t, siteRoutes(s.Client, "436641234567=beta", "436641234568=alpha"))
	c.get("/v1/numbers/+436641234567", 200, "@beta")
	if c.get(row, 200, `"columns":{"operator":"b"}`, `"by":"orders"`, `"time"`).header.Get("ETag") != etag {
		t.Error("the row's ETag has changed")
	}

	for body, cause := range map[string]string{
		`{"operatr": "b"}`: `no column \"operatr\"`, `{"operator": "c"}`: "operators.csv has no row", `{}`: "no record",
		`{"operator": ["b"]}`: "a cell is", `null`: "JSON object", `{"operator": "b\n"}`: "control character",
	} {
		c.want("PUT "+row, body, 400, cause)
	}
	c.want("PUT "+row, strings.Repeat(" ", 200<<10), 413)
	c.want("PUT "+writesRows+"/4366x1", `{"operator": "b"}`, 400)

	c.header.Set("If-None-Match", "*")
	c.want("PUT "+row, `{"operator": "a"}`, 412)
	c.header.Del("If-None-Match")
	c.header.Set("If-Match", etag)
	c.want("PUT "+row, `{"operator": "a"}`, 200)
	c.want("DELETE "+row, "", 412)
	c.header.Del("If-Match")

	// A list is all or nothing. With `override`, its block beats the narrower row of the other table.
	const list = `[{"key": "+4366420000xx", "columns": {"operator": "b"}}, {"key": "436643000005..436643000014",
		"columns": {"operator": "a"}}, {"key": 436651, "columns": {"operator": "%s"}}, {"key": "436652", "columns": null}]`
	c.want(writesChanges, fmt.Sprintf(list, "c"), 400, "+436651")
	c.want(writesChanges, `[{"key": "436651", "colums": {}}]`, 400, "change 1")
	testenv.Must(t, siteRoutes(s.Client, "436642000005=narrow", "436651="))
	c.want(writesChanges, fmt.Sprintf(list, "b"), 200, `"written":3`)
	testenv.Must(t, siteRoutes(s.Client, "436642000005=beta", "436651=beta"))

	other := writerAt(t, s, "other")
	other.want("PUT "+writesRows+"/436991", `{"operator": "a"}`, 200)
	var listed []string
	for next, more := "", true; more; more = next != "" {
		page := webDecode[struct {
			Rows []struct {
				Key     string
				Differs bool
			}
			Next string
		}](t, c.get(writesRows+"?limit=3&after="+next, 200).body)
		listed, next = append(listed, fmt.Sprint(page.Rows)), page.Next
	}
	const want = "[[{+436641234567 false} {+4366420000xx true} {+436643000005..+436643000014 false}] [{+436651 true}]]"
	if fmt.Sprint(listed) != want {
		t.Errorf("the pages are %v", listed)
	}
	if body := c.get(writesRows+"?prefix=+43665", 200, "+436651").body; strings.Contains(body, "43664") {
		t.Errorf("the prefix lets through %s", body)
	}

	other.get(row, 403)
	other.get(writesRows+"?prefix=43664", 403)
	other.want("DELETE "+row, "", 403)
	c.want("PUT "+writesRows+"/436650..436660", `{"operator": "a"}`, 403)
	c.want("PUT "+writesRows+"/436649..436650", `{"operator": "a"}`, 200)
	c.want("DELETE "+row, "", 204)
	c.want("DELETE "+row, "", 404)

	s.Write("operators.csv", strings.Replace(writesOperators, "beta", "gamma", 1))
	s.WaitFor(tableName("436651"), dns.TypeNAPTR, "@gamma!")
	s.Kill()
	s.Start()
	testenv.Must(t, siteRoutes(s.Client, "436642000005=gamma", "436641234567=alpha", "436991=alpha"))
}

func TestATokenOpensOnlyWhatTheCorefileInForceSays(t *testing.T) {
	t.Parallel()
	corefile := writesBlock("state:ported", writesLines+"\nnaptr 1 1 E2U+sip sip:{e164}@{host}.private for partner",
		"clients {\nclient partner 127.0.0.2\nclient office 127.0.0.1\n}")
	s := testenv.Start(t, corefile, writesFiles())
	c, put, body := writerAt(t, s, "orders"), "PUT "+writesRows+"/436651", `{"operator": "b"}`
	c.want(put, body, 200)
	webFrom(t, "127.0.0.2", s.Address("web")).get("/v1/numbers/436651", 200, "@beta.private")

	stranger := webFrom(t, "127.0.0.3", s.Address("web"))
	stranger.header = c.header
	stranger.want(put, body, 403, "may not ask here")
	admin := webAt(t, s.Address("admin"))
	admin.header = c.header
	if reply, err := admin.try("PUT", writesRows+"/436651", body); err != nil || reply.status != 405 {
		t.Errorf("the admin listener says %+v, %v", reply, err)
	}
	page := writerAt(t, s, "orders")
	page.header.Set("Origin", "https://elsewhere.example")
	page.want(put, body, 403, "another origin")
	if reply := webAt(t, s.Address("web")).want(put, body, 401); reply.header.Get("WWW-Authenticate") == "" {
		t.Error("there is no challenge")
	}
	writerAt(t, s, "nobody").want(put, body, 401)
	c.want("PUT /v1/tables/blocks.csv/rows/436651", body, 404)

	s.Reload(strings.Replace(corefile, "+43665", "", 1))
	c.want(put, body, 403)
	s.Reload(strings.Replace(corefile, fmt.Sprintf("%x", sha256.Sum256([]byte("secret-of-orders"))),
		strings.Repeat("0", 64), 1))
	c.want(put, body, 401)
	s.WaitLog("with the token orders gets 403")
	if strings.Contains(s.Log(), "secret-of") {
		t.Error("the log shows a token")
	}
}

func TestWritesGoOnWhileAJoinedFileIsHeld(t *testing.T) {
	t.Parallel()
	corefile := writesBlock("state:ported", writesLines+"\nguard 10%")
	s := testenv.Start(t, corefile, writesFiles())
	c := writerAt(t, s, "orders")
	c.want("PUT "+writesRows+"/436651", `{"operator": "b"}`, 200)
	s.Write("operators.csv", "operator,host\na,new\n")
	s.WaitLog("table ported is held")
	c.want("PUT "+writesRows+"/436652", `{"operator": "a"}`, 200, "@alpha")
	restartAndExpect(t, s, "table ported is held", "436651=beta", "436652=alpha")
	c.want("PUT "+writesRows+"/436653", `{"operator": "a"}`, 200, "@alpha")

	runJSON[struct{}](t, s, 0, "accept", "ported")
	testenv.Must(t, siteRoutes(s.Client, "436651=", "436652=new", "436653=new"))
	c.get(writesRows+"/436651", 200, `"routes":[]`)
	testenv.Must(t, os.Remove(s.Path("operators.csv")))
	restartAndExpect(t, s, "operators.csv: file does not exist", "436651=", "436653=new")

	// The rows stay while their table is out of the Corefile.
	s.Write("operators.csv", writesOperators)
	s.Reload(strings.Replace(corefile, "state:ported", "state:another", 1))
	s.Reload(corefile)
	testenv.Must(t, siteRoutes(s.Client, "436651=beta", "436653=alpha"))
}

func TestWritesOnAFullDisk(t *testing.T) {
	t.Parallel()
	s := testenv.New(t, writesBlock("state:ported", writesLines), writesFiles())
	setFull := smallDisk(t, s)
	s.Start()
	c := writerAt(t, s, "orders")
	var items []string
	for i := range 1000 {
		items = append(items, fmt.Sprintf(`{"key": "43665%04d", "columns": {"operator": "b"}}`, i))
	}
	list := "[" + strings.Join(items, ",") + "]"
	setFull(true)
	c.want(writesChanges, list, 503, "nothing has changed")
	testenv.Must(t, siteRoutes(s.Client, "436650001="))
	setFull(false)
	c.want(writesChanges, list, 200)
	c.want(writesChanges, "["+items[0]+","+list[1:], 413)
	testenv.Must(t, siteRoutes(s.Client, "436650001=beta"))
}

// writeUntilRefused gives a number of its own one new host after another, and returns those that were acknowledged.
func writeUntilRefused(c *webClient, number string, hosts *atomic.Int64, acknowledged func()) (written []string) {
	for {
		host := fmt.Sprint("h", hosts.Add(1))
		reply, err := c.try("PUT", writesRows+"/"+number, `{"host": "`+host+`"}`)
		if err != nil {
			return written
		}
		if reply.status != 200 {
			c.t.Errorf("a write gets %+v", reply)
			return written
		}
		written = append(written, host)
		acknowledged()
	}
}

func TestNoAcknowledgedWriteIsLostByAKillOrAReload(t *testing.T) {
	t.Parallel()
	corefile := func(ttl int) string {
		return writesBlock("state:ported", fmt.Sprintf("write orders +43\nwrite other +43\nttl %d\n%s", ttl, tableRule))
	}
	s, random := testenv.Start(t, corefile(60), writesFiles()), rand.New(rand.NewPCG(2, 4))
	numbers := []string{"436651", "436652", "436653", "436654"}
	written := make([][]string, len(numbers))
	var hosts atomic.Int64
	for round := range 105 {
		var writers sync.WaitGroup
		acknowledged := make(chan struct{}, 1<<20)
		for i, number := range numbers {
			c := writerAt(t, s, []string{"orders", "other"}[i%2])
			writers.Go(func() {
				written[i] = append(written[i], writeUntilRefused(c, number, &hosts, func() { acknowledged <- struct{}{} })...)
			})
		}
		if round%35 == 0 {
			s.Reload(corefile(61 + round)) // Other settings have the table built anew.
		}
		for range 1 + random.IntN(8) {
			select {
			case <-acknowledged:
			case <-time.After(testenv.Patience):
				t.Fatal("the writes are not answered")
			}
		}
		time.Sleep(time.Duration(random.IntN(2000)) * time.Microsecond) // to land anywhere in a write
		s.Kill()
		writers.Wait()
		s.Start()
		for i, number := range numbers {
			var served, last int
			if len(written[i]) > 0 {
				_, _ = fmt.Sscanf(tableURIs(s.Client, tableName(number), number), "sip:+"+number+"@h%d", &served)
				_, _ = fmt.Sscanf(written[i][len(written[i])-1], "h%d", &last)
			}
			if served < last {
				t.Fatalf("round %d: %s has the host %d, but %d was acknowledged", round, number, served, last)
			}
		}
	}
	for i, number := range numbers {
		history := testenv.Run(t, s.Dir, "history", "-json", number).Stdout
		for _, host := range written[i] {
			entry := fmt.Sprintf(`"after":["sip:+%s@%s"]`, number, host)
			at := strings.Index(history, entry)
			if at < 0 || !strings.Contains(history, fmt.Sprintf(`"by":%q`, []string{"orders", "other"}[i%2])) {
				t.Fatalf("the journal lacks %s, or its token, or has it out of order:\n%.2000s", entry, history)
			}
			history = history[max(strings.LastIndexByte(history[:at], '\n'), 0):]
		}
	}
}

func TestPortingGoesOnWhenASiteOrThePrimaryIsLost(t *testing.T) {
	t.Parallel()
	primary := writesDatabase(t)
	standby := pgStandby(t, primary)
	// One site follows the standby, and must still find the primary.
	var sites []*testenv.Server
	for _, hosts := range [][]*pgtest.Cluster{{primary, standby}, {standby, primary}} {
		url := hosts[0].URL(pgtest.Owner, "postgres") + "," + hosts[1].Dir
		sites = append(sites, testenv.Start(t, writesBlock(url, "table ported\n"+writesLines), writesFiles()))
	}
	first, second := writerAt(t, sites[0], "orders"), writerAt(t, sites[1], "orders")

	// Of two sites that add one number at once, one wins.
	var adding sync.WaitGroup
	var statuses atomic.Int64
	for _, s := range sites {
		c := writerAt(t, s, "orders")
		c.header.Set("If-None-Match", "*")
		adding.Go(func() {
			reply, _ := c.try("PUT", writesRows+"/4366500..4366505", `{"operator": "a"}`)
			statuses.Add(int64(reply.status))
		})
	}
	if adding.Wait(); statuses.Load() != 200+412 {
		t.Errorf("the two statuses add up to %d", statuses.Load())
	}

	first.want("PUT "+writesRows+"/436651", `{"operator": "a"}`, 200)
	sites[0].Kill()
	second.want("PUT "+writesRows+"/436652", `{"operator": "b"}`, 200)
	testenv.Must(t, siteRoutes(sites[1].Client, "436651=alpha", "436652=beta"))

	testenv.Must(t, primary.Crash())
	second.want("PUT "+writesRows+"/436653", `{"operator": "b"}`, 503)
	testenv.Must(t, standby.Exec("postgres", "SELECT pg_promote()"))
	second.want("PUT "+writesRows+"/436653", `{"operator": "b"}`, 200)
	testenv.Must(t, siteRoutes(sites[1].Client, "436653=beta"))
	sites[0].Start()
	first.want("DELETE "+writesRows+"/436652", "", 204)
	testenv.Must(t, siteRoutes(sites[0].Client, "436651=alpha", "436652=", "436653=beta"))
}

func TestManualPortsANumberOverHTTP(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	corefile := printed(t, "corefile", "state:ported", "token orders", "operators.csv")
	s := corefile.serve(t, testenv.Files{
		"operators.csv": corefile.beside(t, "csv", "rn").text, "blocks.csv": corefile.beside(t, "csv", "number").text,
	})
	// The page's hash is that of "test".
	script := fmt.Sprintf("PATH=%s:$PATH TOKEN=test\n%s", filepath.Dir(testenv.Binary(t)),
		corefile.beside(t, "sh", "curl").text)
	run := testenv.Exec(t, s.Dir, "", "sh", "-ec", script)
	// The route is in the reply, the look-up, and the history's two entries.
	if run.Status != 0 ||
		strings.Count(run.Stdout, "sip:+436641234567;npdi;rn=+4386002@beta.example.net;user=phone") != 4 {
		t.Error(run)
	}
}

func TestMistakesWithTokensAreNamed(t *testing.T) {
	t.Parallel()
	good := writesBlock("state:ported", writesLines)
	for want, corefile := range map[string]string{
		"add: state DIR":           strings.Replace(good, "state state", "", 1),
		"only a state: table":      writesBlock("blocks.csv", writesLines),
		"come with their keys":     writesBlock("state:ported", writesLines+"\nnumber {msisdn}"),
		"no enumweb of this":       strings.Replace(good, "write other", "write othr", 1),
		"opens nothing":            strings.Replace(good, "write other +43699", "", 1),
		"in the clear":             strings.Replace(good, "enumweb 127.0.0.1", "enumweb 192.0.2.1", 1),
		"not a SHA-256 hash":       strings.Replace(good, "token other ", "token other x", 1),
		"nobody can write to it":   writesBlock("state:ported", tableRule),
		"keeps its rows there too": strings.Replace(good, "numbers blocks.csv {", "numbers state:ported {\nname b", 1),
	} {
		s := testenv.New(t, corefile, writesFiles())
		if run := testenv.Run(t, s.Dir, "check", "-strict"); run.Status != 1 || !strings.Contains(run.Stdout, want) {
			t.Errorf("want %q, got %v", want, run)
		}
	}
	if run := testenv.Run(t, testenv.New(t, good, writesFiles()).Dir, "check", "-strict"); run.Status != 0 {
		t.Error(run)
	}
}
