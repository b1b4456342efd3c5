package test

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/load/postgres/pgtest"
	"github.com/dialtree/dialtree/internal/testenv"
)

// A historyRun changes every kind of source at random, and records what is served after each change.
// Each change also writes a mark of its own into its source, by which the run sees that it is served.
type historyRun struct {
	t       *testing.T
	random  *rand.Rand
	primary *testenv.Server
	servers []*testenv.Server
	cluster *pgtest.Cluster
	step    int

	domain     string   // in the template of blocks.csv, so that a reload changes all its rows
	lastCommit string   // the mark of the database
	written    []string // the keys of the written table
	deltas     int
	moments    []historyMoment
	distinct   map[string]bool
}

// A historyMoment is one server's replies to /v1/numbers at one time, by the path's end.
type historyMoment struct {
	server  *testenv.Server
	step    int
	time    time.Time
	replies map[string]string
}

// historyAsked are numbers in and around the keys that the run changes. +44 is the zone on PostgreSQL.
var historyAsked = strings.Fields(`+431 +4311 +43110 +43111 +43112 +43115 +43120 +43121 +43125 +431111 +4312345
	+435110 +435111 +435113 +435116 +435121 +4351111 +43511
	+43111?branch=carrier +43121?branch=carrier +44110 +44111 +44121 +441111`)

func (r *historyRun) corefile() string {
	rule := "naptr 100 10 E2U+sip sip:{e164}@{host}"
	files := liveEnum("state state", "branch carrier 2", "update carrier-a +431", "update carrier-a carrier +431",
		"numbers blocks.csv {\n"+rule+"."+r.domain+"\n}",
		"numbers blocks.csv carrier {\n"+rule+"\n}",
		"numbers full.csv {\nchanges delta-*.csv\nremove {host} is gone\neffective {due}\n"+rule+"\n}",
		"numbers newest.csv {\nchanges newest-*.csv\nremove {host} is gone\nprecedence newest\n"+rule+"\n}",
		"numbers state:ported {\nwrite orders +43\noverride\n"+rule+"\n}")
	database := liveEnum("state state",
		fmt.Sprintf("numbers %s {\ntable ported\n%s\n}", r.cluster.URL(pgtest.Owner, "postgres"), rule))
	return testenv.Block(liveOrigin+" 4.4.e164.arpa.", liveKeys, historyWeb, "transfer {\nto *\n}",
		strings.Replace(files, "db", "db "+liveOrigin, 1), strings.Replace(database, "db", "top 4.4.e164.arpa.", 1))
}

func (r *historyRun) oneOf(choices string) string {
	fields := strings.Fields(choices)
	return fields[r.random.IntN(len(fields))]
}

func (r *historyRun) host() string { return fmt.Sprintf("h%d", r.random.IntN(1000)) }

func (r *historyRun) mark() string { return fmt.Sprintf("mark%d", r.step) }

// row returns the cells first, last and prefix of a random key under a country code.
func (r *historyRun) row(country string) string {
	return strings.ReplaceAll(r.oneOf(`+110,+110, +111,+111, +121,+121, +1111,+1111, +1112,+1112, +110,+119, +110,+114,
		+111,+115, +112,+116, +120,+121, +121,+122, +100,+199, ,,+12 ,,+111`), "+", "+"+country)
}

func (r *historyRun) changeMaster() {
	text := liveTop + "1.9 " + liveRule(r.mark()) + "\n"
	for _, owner := range strings.Fields("1.1.1 5.2.1 1.1.1.1 *.1 *.1.1 *.2.1 1.2.1.carrier target") {
		switch r.random.IntN(9) {
		case 0, 1:
			text += owner + " " + liveRule(r.host()) + "\n"
		case 2:
			text += owner + " CNAME " + r.oneOf("target 0.1.1 0.1.1.4.4.e164.arpa.") + "\n"
		case 3:
			text += owner + " " + r.oneOf(`TXT_other NAPTR_10_10_""_""_""_target`) + "\n"
		}
	}
	r.primary.Write("db", strings.ReplaceAll(text, "_", " "))
	r.primary.WaitFor(liveUser("91"), dns.TypeNAPTR, r.mark())
}

func (r *historyRun) changeTable() {
	text := "first,last,prefix,host\n+4392,+4392,," + r.mark() + "\n"
	for range r.random.IntN(4) {
		text += r.row("43") + "," + r.oneOf("a b c") + "\n"
	}
	r.primary.Write("blocks.csv", text)
	r.primary.WaitFor(liveUser("92"), dns.TypeNAPTR, r.mark())
	r.primary.WaitFor(liveName("92"), dns.TypeNAPTR, r.mark())
}

func (r *historyRun) changeFeed() {
	due := ""
	if r.random.IntN(4) == 0 {
		due = time.Now().Add(time.Second).UTC().Format(time.RFC3339)
	}
	text := "first,last,prefix,host,due\n+4393,+4393,," + r.mark() + "," + due + "\n"
	for range 2 {
		text += r.row("43") + "," + r.oneOf("gone gone "+r.host()) + "," + due + "\n"
	}
	r.deltas++
	r.primary.Write(fmt.Sprintf("delta-%03d.csv", r.deltas), text)
	r.primary.WaitFor(liveUser("93"), dns.TypeNAPTR, r.mark())
}

// changeNewest splits ranges, and cuts holes into open prefixes.
func (r *historyRun) changeNewest() {
	text := "first,last,prefix,host\n+4395,+4395,," + r.mark() + "\n"
	for range 3 {
		text += r.row(r.oneOf("43 435 435 435")) + "," + r.oneOf("gone gone "+r.host()) + "\n"
	}
	r.deltas++
	r.primary.Write(fmt.Sprintf("newest-%03d.csv", r.deltas), text)
	r.primary.WaitFor(liveUser("95"), dns.TypeNAPTR, r.mark())
}

func (r *historyRun) update() {
	name := testenv.Name(r.oneOf("111 112 121 1111"), r.oneOf(liveOrigin+" carrier."+liveOrigin))
	m, err := liveMessage(name + " " + r.oneOf("TXT NAPTR NAPTR") + strings.TrimPrefix(liveRule(r.host()), "NAPTR"))
	testenv.Must(r.t, err)
	if r.random.IntN(2) == 0 {
		m.Ns = m.Ns[:1] // It only deletes the name.
	}
	client := dns.Client{Timeout: testenv.Patience, TsigSecret: map[string]string{liveKey.Name: liveKey.Secret}}
	_, _, err = client.Exchange(m, r.primary.Addr) // A refusal, as for a name with an alias, is a step too.
	testenv.Must(r.t, err)
}

// write puts one row over HTTP in the place of the last.
func (r *historyRun) write() {
	keys := strings.Fields("43111 43121 4311x 43120..43122 435111 435110..435113")
	first := r.random.IntN(len(keys))
	body := fmt.Sprintf(`[{"key": %q, "columns": {"host": %q}}`, keys[first], r.host())
	for _, gone := range r.written {
		if gone != keys[first] {
			body += fmt.Sprintf(`, {"key": %q, "columns": null}`, gone)
		}
	}
	r.written = []string{keys[first]}
	writerAt(r.t, r.primary, "orders").want(writesChanges, body+"]", 200)
}

func (r *historyRun) commit() {
	cells := "'" + strings.ReplaceAll(r.row("44"), ",", "','") + "'"
	testenv.Must(r.t, r.cluster.Exec("postgres", fmt.Sprintf(`DELETE FROM ported WHERE first = '+4494' OR host LIKE '%%%d';
		INSERT INTO ported VALUES (%s, '%s'), ('+4494', '+4494', '', '%s')`, r.random.IntN(10), cells, r.host(), r.mark())))
	r.primary.WaitFor(testenv.Name("4494", "e164.arpa."), dns.TypeNAPTR, r.mark())
	r.lastCommit = r.mark()
}

func (r *historyRun) reload() {
	r.domain = r.mark() + ".example.net"
	r.primary.Reload(r.corefile())
	r.primary.WaitFor(liveUser("92"), dns.TypeNAPTR, r.domain)
}

// restart stops or kills a server, and may change a file while it is down.
func (r *historyRun) restart() {
	s := r.servers[r.random.IntN(len(r.servers))]
	if r.random.IntN(3) > 0 {
		s.Kill()
	}
	s.Stop()
	if s != r.primary || r.random.IntN(2) == 0 {
		s.Start()
		return
	}
	s.Write("blocks.csv", "first,last,prefix,host\n+4392,+4392,,"+r.mark()+"\n"+r.row("43")+",stopped\n")
	s.Start()
	s.WaitFor(liveUser("92"), dns.TypeNAPTR, r.mark())
	s.WaitFor(liveName("92"), dns.TypeNAPTR, r.mark())
}

// record waits for the secondary to catch up, and notes what both servers answer.
func (r *historyRun) record() {
	r.primary.WaitFor(testenv.Name("4494", "e164.arpa."), dns.TypeNAPTR, r.lastCommit)
	secondary := r.servers[1]
	testenv.Eventually(r.t, func() error {
		if want, got := r.primary.Serial(liveOrigin), secondary.Serial(liveOrigin); got != want {
			secondary.Exchange("udp", new(dns.Msg).SetNotify(liveOrigin))
			return fmt.Errorf("the secondary has the serial %d, not %d", got, want)
		}
		return nil
	})
	for _, s := range r.servers {
		moment := historyMoment{server: s, step: r.step, time: time.Now(), replies: map[string]string{}}
		admin := webAt(r.t, s.Address("admin"))
		for _, asked := range historyAsked {
			reply, err := admin.try("GET", "/v1/numbers/"+asked, "")
			testenv.Must(r.t, err)
			if !strings.Contains(reply.body, `"status":"error"`) { // The secondary lacks +44, and aliases may loop.
				moment.replies[asked], r.distinct[reply.body] = reply.body, true
			}
		}
		r.moments = append(r.moments, moment)
	}
}

func startHistoryRun(t *testing.T, seed uint64) *historyRun {
	testenv.Long(t)
	cluster := pgStart(t)
	testenv.Must(t, cluster.Exec("postgres", `CREATE TABLE ported (first text, last text, prefix text, host text);
		INSERT INTO ported VALUES ('+4494', '+4494', '', 'first')`, testenv.Run(t, "", "sql", "ported").Stdout))
	r := &historyRun{
		t: t, random: rand.New(rand.NewPCG(seed, 0)), cluster: cluster,
		domain: "example.net", lastCommit: "first", distinct: map[string]bool{},
	}
	r.primary = testenv.Start(t, r.corefile(), testenv.Files{
		"db": liveTop, "top": liveTop, "blocks.csv": "first,last,prefix,host\n+4392,+4392,,first\n",
		"full.csv":   "first,last,prefix,host,due\n+4393,+4393,,first,\n",
		"newest.csv": "first,last,prefix,host\n,,+4351,open\n",
	})
	follower := liveEnum("state state", "transfer from "+r.primary.Addr)
	secondary := testenv.Start(t, testenv.Block(liveOrigin, historyWeb, follower), nil)
	secondary.WaitFor(liveUser("92"), dns.TypeNAPTR, "first")
	r.servers = []*testenv.Server{r.primary, secondary}
	return r
}

var historySeed = flag.Uint64("history.seed", 1, "the seed of the run that history -at is compared with")

func TestHistoryAtEqualsWhatWasServed(t *testing.T) {
	t.Parallel()
	r := startHistoryRun(t, *historySeed)
	steps := []func(){
		r.changeMaster, r.changeMaster, r.changeTable, r.changeTable, r.changeFeed, r.changeNewest, r.changeNewest,
		r.update, r.update, r.write, r.write, r.commit, r.commit, r.reload, r.restart, r.restart,
	}
	for range 4 {
		r.random.Shuffle(len(steps), func(a, b int) { steps[a], steps[b] = steps[b], steps[a] })
		for _, step := range steps {
			r.step++
			step()
			r.record()
		}
	}
	admins := map[*testenv.Server]*webClient{}
	for _, s := range r.servers {
		admins[s] = webAt(t, s.Address("admin"))
	}
	for _, moment := range r.moments {
		at := moment.time.Format(time.RFC3339Nano)
		for _, asked := range slices.Sorted(maps.Keys(moment.replies)) {
			number, query, _ := strings.Cut(asked, "?")
			reply, err := admins[moment.server].try("GET", "/v1/history/"+number+"?at="+url.QueryEscape(at)+"&"+query, "")
			testenv.Must(t, err)
			if want := moment.replies[asked]; reply.body != want {
				t.Fatalf("step %d, %s at %s:\nserved %sjournal %s", moment.step, asked, moment.server.Addr, want, reply.body)
			}
		}
		if want := moment.replies["+43111"]; want != "" && moment.step%8 == 0 {
			if got := testenv.Run(t, moment.server.Dir, "history", "+43111", "-json", "-at", at); got.Stdout != want {
				t.Errorf("step %d: served %s, but the command gives %v", moment.step, want, got)
			}
		}
	}
	if len(r.distinct) < 2*len(historyAsked) {
		t.Errorf("the run gave only %d different answers", len(r.distinct))
	}
}
