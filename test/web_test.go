package test

import (
	"fmt"
	"maps"
	"net/http"
	"net/http/httptrace"
	"slices"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/resolver"
	"github.com/dialtree/dialtree/internal/testenv"
)

func TestWeb(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, webBlock(webDirective), webFiles)
	t.Run("one number", func(t *testing.T) { webOneNumber(webAt(t, s.Address("web"))) })
	t.Run("many numbers", func(t *testing.T) { webManyNumbers(t, webAt(t, s.Address("web"))) })
	t.Run("guards", func(t *testing.T) { webGuards(t, s) })
	t.Run("RDAP client", func(t *testing.T) { webRDAPClient(t, s) })
	t.Run("RDAP over HTTP", func(t *testing.T) { webRDAPOverHTTP(t, s) })
	t.Run("explanation", func(t *testing.T) { webExplanation(t, s) })
	t.Run("status", func(t *testing.T) { webStatus(t, s) })
}

func webOneNumber(c *webClient) {
	for _, form := range []string{"+4311", "%2B4311", "4311", "004311", "+43%20(1)%201", "tel:+43-1.1", "+43/1//1"} {
		c.get("/v1/numbers/"+form, 200, `"number":"+4311"`, `"tree":"user"`, "sip:+4311@", "mailto:one@")
	}
	c.get("/v1/numbers/+4311?service=E2U+email", 200, `"routes":[{"order":20`)
	c.get("/v1/numbers/+4311?service=pstn,h323&service=web", 404, "pstn or h323 or web")
	c.get("/v1/numbers/+436641002?branch=Carrier", 200, `"tree":"carrier"`, "sip:+436641002@ported")
	c.get("/v1/numbers/+4319", 404, `"status":"not-found"`, `"routes":[]`)
	c.get("/v1/numbers/+43131", 422, `"status":"error"`, `"delegation":{"zone":"3.1.3.4.e164.arpa."`)
	c.get("/v1/numbers/+4930", 422, "no zone")
	c.get("/v1/numbers/+4315", 503, "loop")
	for path, cause := range map[string]string{
		"": "no digits", "06641234": "national", "+43%3Cb%3E": `\u003cb\u003e`, "+4311111111111111": "15 digits",
		"+4311?brunch=carrier": "no parameter", "+4311?branch=a.b": "branch label", "+4311?branch=a&branch=b": "twice",
		"+4311?service=%21": "ENUM service", "+4311?client=a": "only the admin", "+4311?branch=%zz": "faulty",
		"+4311?service=" + strings.Repeat("a,", 33): "at most 32",
	} {
		c.get("/v1/numbers/"+path, 400, cause)
	}
	c.want("HEAD /v1/numbers/+4319", "", 404)
	c.get("/v1/trees/+436641002", 200, `"tree":"user","status":"not-found"`, `"tree":"carrier","status":"found"`)
	c.get("/v1/trees/nothing", 400, "not a phone number")
}

func webManyNumbers(t *testing.T, c *webClient) {
	body := "\uFEFF" + `["+43 664 1002", 436641050, "+4319", "x", null, "+43 664 1002"]`
	var got []string
	for _, r := range webDecode[[]resolver.Report](t, c.want("POST /v1/numbers?branch=carrier", body, 200).body) {
		got = append(got, r.Input+" "+r.Status)
	}
	want := []string{
		"+43 664 1002 found", "436641050 found", "+4319 not-found", "x error", "null error", "+43 664 1002 found",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	list := func(count int) string { return "[" + strings.Repeat(`"+4311",`, count-1) + `"+4311"]` }
	if found := strings.Count(c.want("POST /v1/numbers", list(1000), 200).body, `"found"`); found != 1000 {
		t.Errorf("%d of 1000 numbers are found", found)
	}
	c.want("POST /v1/numbers", "[]", 200, "[]")
	c.want("POST /v1/numbers", list(1001), 413, "split it")
	c.want("POST /v1/numbers", "["+strings.Repeat(" ", 256<<10)+"]", 413, "split it")
	for _, body := range []string{"", "null", `{"numbers": []}`, `["+4311"`, `["+4311"] []`} {
		c.want("POST /v1/numbers", body, 400, "JSON list")
	}
}

func webGuards(t *testing.T, s *testenv.Server) {
	public, admin := webAt(t, s.Address("web")), webAt(t, s.Address("admin"))
	for _, path := range []string{"/v1/status", "/v1/explain/+4311", "/page/index.html", "/v1/numbersx"} {
		if reply, err := public.try("GET", path, ""); err != nil || reply.status != 404 {
			t.Errorf("the public listener has %s: %v %v", path, reply, err)
		}
	}
	if allowed := public.want("DELETE /v1/numbers/+4311", "", 405).header.Get("Allow"); allowed != "GET, HEAD" {
		t.Errorf("Allow is %q", allowed)
	}
	public.get("/openapi.json", 200, `"openapi"`)
	for _, reply := range []webReply{public.get("/v1/numbers/+4311", 200), admin.get("/rdap/help", 200)} {
		if reply.header.Get("Access-Control-Allow-Origin") != "" || reply.header.Get("Cache-Control") != "no-store" {
			t.Errorf("other origins or a cache may have this: %v", reply)
		}
	}
	for host, status := range map[string]int{
		"localhost:1": 200, "LOCALHOST.": 200, "[::1]:1": 200, "[::1]": 200, "192.0.2.1": 200,
		"ops.example.net": 421, "127.0.0.1.example.net": 421, "localhost.example.net:1": 421,
	} {
		admin.header.Set("Host", host)
		admin.get("/v1/status", status)
		admin.get("/", status)
	}
	public.header.Set("Filler", strings.Repeat("x", 15<<10))
	public.get("/", 200)
	public.header.Set("Filler", strings.Repeat("x", 25<<10))
	public.get("/", 431)
}

type webExplained struct {
	Steps []struct {
		Via, Owner string
		Sources    []struct {
			Kind, Name, Row string
			Wins            bool
			Records         []string
		}
	}
}

// String has each step's way and sources, with a star for the one that wins.
func (e webExplained) String() string {
	var parts []string
	for _, step := range e.Steps {
		parts = append(parts, step.Via+":")
		for _, source := range step.Sources {
			text := strings.Join(strings.Fields(source.Kind+" "+source.Name+" "+source.Row), " ")
			if source.Wins {
				text = "*" + text
			}
			parts = append(parts, "("+text+")")
		}
	}
	return strings.Join(parts, " ")
}

func webExplanation(t *testing.T, s *testenv.Server) {
	const (
		narrow = "(table blocks.csv +436641000 to +436641009) "
		open   = "(table blocks.csv prefix +43664)"
	)
	liveUpdate(t, s, liveKey, "NOERROR", liveAdd(liveName("6641003"), "updated"),
		"update add "+liveName("6641004")+" 60 TXT note")
	admin := webAt(t, s.Address("admin"))
	for question, want := range map[string]string{
		"+436641001?branch=carrier": "name: (*master db) (table ported.csv +436641001) " + narrow + open,
		"+436641002?branch=carrier": "name: (*table ported.csv +436641002) " + narrow + open,
		"+436641003?branch=carrier": "name: (*update) " + narrow + open,
		"+436641004?branch=carrier": "name: (*" + narrow[1:] + open,
		// The narrower row has taken the start of this one, whose key is given whole all the same.
		"+436641050?branch=carrier": "name: (*table blocks.csv +436641000 to +436641099) " + open,
		"+436649?branch=carrier":    "name: (*" + open[1:],
		"+4312":                     "name: (*master db) name: (*master db)",
		"+43131":                    "delegation: (*master db)",
		"+43147":                    "wildcard: (*master db)",
		"+4319":                     "nothing:",
		"+4930":                     "",
	} {
		if got := webDecode[webExplained](t, admin.get("/v1/explain/"+question, 200).body).String(); got != want {
			t.Errorf("%s:\n got %s\nwant %s", question, got, want)
		}
	}
	admin.get("/v1/explain/x", 400, "not a phone number")
	admin.get("/v1/explain/+4311?client=nobody", 400, "no client")
}

func webAwait(c *webClient, path, part string) {
	c.t.Helper()
	testenv.Eventually(c.t, func() error {
		reply, err := c.try("GET", path, "")
		if err == nil && !strings.Contains(reply.body, part) {
			err = fmt.Errorf("no %s in %s", part, reply.body)
		}
		return err
	})
}

func webStatus(t *testing.T, s *testenv.Server) {
	admin := webAt(t, s.Address("admin"))
	admin.get("/v1/status", 200, `{"stale":false`, `"name":"ported.csv"`,
		`"branch":"carrier","entries":2,"lastLoad":"2`, fmt.Sprintf(`"serial":%d`, s.Serial(liveOrigin)))
	for name, cause := range map[string]string{"ported.csv": "ported.csv:4: ", "registry.yaml": "registry.yaml:"} {
		s.Write(name, webFiles[name]+"+43oops,: [\n")
		webAwait(admin, "/v1/status", `"stale":true,"cause":"`+cause)
		admin.get("/v1/status", 200, `{"stale":true`)
		s.Write(name, webFiles[name])
		webAwait(admin, "/v1/status", `{"stale":false`)
	}
}

func TestWebClients(t *testing.T) {
	t.Parallel()
	clients := func(others string) string {
		return "clients {\nclient a 127.0.0.2\nclient slow 127.0.0.3 rate 2\nothers " + others + "\n}"
	}
	s := testenv.Start(t, webBlock(webDirective, clients("refuse")), webFiles)
	from := func(source string) *webClient { return webFrom(t, source, s.Address("web")) }
	a, slow, stranger := from("127.0.0.2"), from("127.0.0.3"), from("127.0.0.4")
	admin := webAt(t, s.Address("admin"))

	a.get("/v1/numbers/+4311", 200)
	a.want("POST /v1/numbers", `["+4311", "+4319", "x", "+4930"]`, 200)
	a.get("/v1/trees/+4311", 200)
	a.get("/rdap/domain/9.1.3.4.e164.arpa", 404)
	a.get("/", 200)
	stranger.header.Set("X-Forwarded-For", "127.0.0.2")
	stranger.get("/v1/numbers/+4311", 403, "127.0.0.4 may not ask")
	stranger.want("POST /v1/numbers", `["+4311"]`, 403)
	stranger.get("/rdap/domain/1.1.3.4.e164.arpa", 403, `"errorCode":403`)
	stranger.get("/", 403)
	admin.get("/v1/numbers/+4311?client=a", 200)
	admin.get("/v1/status", 200,
		`"name":"a","rate":0,"counts":{"failed":1,"found":3,"limited":0,"not_found":3,"refused":1}`,
		`"name":"others","rate":0,"counts":{"failed":0,"found":0,"limited":0,"not_found":0,"refused":3}`)

	slow.want("POST /v1/numbers", `["+4311", "+4311", "+4311"]`, 429, "no more than that")
	testenv.Eventually(t, func() error {
		reply, err := slow.try("POST", "/v1/numbers", `["+4311", "+4311"]`)
		if err == nil && (reply.status != 429 || reply.header.Get("Retry-After") != "1") {
			err = fmt.Errorf("not limited: %v", reply)
		}
		return err
	})

	// A connection from before the reload is dropped too, and irislwz's `from` holds for RDAP.
	s.Reload(webBlock(webDirective, clients("allow")))
	stranger.get("/v1/numbers/+4311", 200)
	s.Reload(strings.Replace(webBlock(webDirective, clients("drop")), "registry ", "from 127.0.0.3\nregistry ", 1))
	for range 2 {
		if reply, err := stranger.try("GET", "/v1/numbers/+4311", ""); err == nil {
			t.Errorf("a stranger got %v", reply)
		}
	}
	a.get("/rdap/entity/noc", 403, "from")
	admin.get("/rdap/entity/noc", 200)
}

func TestWebGivesEachClientItsOwnRoutes(t *testing.T) {
	t.Parallel()
	enum := liveEnum("branch carrier 2", "branch own 2",
		"numbers blocks.csv carrier {\nnaptr 1 1 E2U+sip sip:{e164}@public\nnaptr 1 1 E2U+sip sip:{e164}@private for a\n}",
		"numbers ported.csv own {\nnaptr 1 1 E2U+sip sip:{e164}@secret for a\n}")
	s := testenv.Start(t,
		testenv.Block(liveOrigin, webDirective, "clients {\nclient a 127.0.0.2\nothers allow\n}", enum), webFiles)
	a, stranger := webFrom(t, "127.0.0.2", s.Address("web")), webAt(t, s.Address("web"))
	a.get("/v1/trees/+436641002", 200, "@private", "@secret")
	a.want("POST /v1/numbers?branch=carrier", `["+436641002"]`, 200, "@private")
	body := stranger.get("/v1/trees/+436641002", 200, "@public").body
	if strings.Contains(body, "@private") || strings.Contains(body, "@secret") {
		t.Errorf("a stranger gets %s", body)
	}
	a.get("/rdap/domain/"+testenv.Name("6641002", "own."+liveOrigin), 404)
	admin := webAt(t, s.Address("admin"))
	admin.get("/v1/explain/+436641002?branch=own&client=a", 200, `"name":"ported.csv","row":"+436641002","wins":true`)
	admin.get("/v1/explain/+436641002?branch=own", 200, `"via":"nothing"`)
}

func TestWebLeavesToOthersWhatDNSDoes(t *testing.T) {
	t.Parallel()
	files := testenv.Files{"db": webFiles["db"], "child": liveTop + "1 " + liveRule("child") + "\n"}
	s := testenv.Start(t,
		testenv.Block("1."+liveOrigin+" 7."+liveOrigin, webDirective, "whoami",
			"enum db "+liveOrigin+" {\nfallthrough 7."+liveOrigin+"\n}")+
			testenv.Block("6.1."+liveOrigin, "enum child")+
			testenv.Block("private.test", "enum child", "enumweb 127.0.0.1:@private@")+
			testenv.Block("stock.test", "file child", "enumweb 127.0.0.1:@stock@ {\napex stock.test\n}"), files)
	c := webAt(t, s.Address("web"))
	c.get("/v1/numbers/+4319", 404)
	c.get("/v1/numbers/+43161", 422, "another server block")
	c.get("/v1/numbers/+4371", 422, "falls through")
	c.get("/v1/numbers/+4381", 422, "outside the zones")
	webAt(t, s.Address("private")).get("/v1/numbers/+1", 200, `"domain":"1.private.test."`)
	webAt(t, s.Address("stock")).get("/v1/numbers/+1", 200, `"domain":"1.stock.test."`)
}

func TestWebListenersSurviveReloads(t *testing.T) {
	t.Parallel()
	first, second := newIRISPKI(t), newIRISPKI(t)
	files := maps.Clone(webFiles)
	maps.Copy(files, first.files)
	s := testenv.Start(t, webBlock(webDirective), files)
	c := webAt(t, s.Address("web"))
	c.get("/v1/numbers/+4311", 200)
	wantSameConnection := func() {
		t.Helper()
		reused := false
		trace := &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) { reused = info.Reused }}
		request, err := http.NewRequestWithContext(httptrace.WithClientTrace(t.Context(), trace), http.MethodHead,
			c.base, nil)
		testenv.Must(t, err)
		response, err := c.client.Do(request)
		testenv.Must(t, err)
		if response.Body.Close(); !reused || response.StatusCode != http.StatusOK {
			t.Errorf("status %d, and the connection was kept: %t", response.StatusCode, reused)
		}
	}

	s.Reload(webBlock("enumweb 127.0.0.1:@web@ {\nadmin :@moved@ Ops.Example.Net\n}"))
	wantSameConnection()
	moved := webAt(t, s.Address("moved"))
	moved.header.Set("Host", "ops.example.net:80")
	moved.get("/v1/status", 200)
	if _, err := webAt(t, s.Address("admin")).try("GET", "/", ""); err == nil {
		t.Error("the old admin listener is still open")
	}
	if s.TryReload(webBlock("enumweb 127.0.0.1:@web@ {\ntls server.pem missing.key\n}")) {
		t.Error("a missing key was taken")
	}
	wantSameConnection()

	s.Reload(webBlock("enumweb 127.0.0.1:@web@ {\ntls server.pem server.key\n}"))
	if reply, err := c.try("GET", "/v1/numbers/+4311", ""); err == nil && reply.status == 200 {
		t.Error("a plain connection outlives the switch to TLS")
	}
	trusting := func(pki irisPKI) *webClient {
		secure := webAt(t, s.Address("web"))
		secure.base = "https://" + s.Address("web")
		secure.client.Transport.(*http.Transport).TLSClientConfig = pki.anonymous
		return secure
	}
	trusting(first).get("/rdap/entity/noc", 200, `"href":"https://`+s.Address("web")+`/rdap/entity/noc"`)
	s.Write("server.pem", second.files["server.pem"])
	s.Write("server.key", second.files["server.key"])
	webAwait(trusting(second), "/v1/numbers/+4311", "found")
}
