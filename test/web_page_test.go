package test

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/version"
)

// A webBrowser is a tab of Chromium.
type webBrowser struct {
	t   *testing.T
	ctx context.Context
}

func webOpenBrowser(t *testing.T) webBrowser {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Tool(t, "chromium")), chromedp.StartTimeout(2*testenv.Patience), chromedp.DisableGPU,
		// With these the browser neither looks a name up nor calls home.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("disable-background-networking", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("disable-sync", true), chromedp.Flag("disable-quic", true), chromedp.Flag("no-proxy-server", true),
		// Chromium does not start as root with its sandbox.
		chromedp.Flag("no-sandbox", os.Geteuid() == 0))
	ctx, endTime := context.WithTimeout(context.Background(), 5*testenv.Patience)
	t.Cleanup(endTime)
	ctx, endBrowser := chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(endBrowser)
	ctx, endTab := chromedp.NewContext(ctx)
	messages, done := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(done)
		for message, err := range messages {
			// The console also has each reply with a status such as 404, which is no fault of the page.
			isFault := message.Type == chromedp.ConsoleError || message.Type == chromedp.ConsoleException
			if err == nil && isFault && !strings.Contains(message.Text, "responded with a status of 4") {
				t.Errorf("the console says: %s", message.Text)
			}
		}
	}()
	t.Cleanup(func() {
		endTab()
		<-done
	})
	return webBrowser{t, ctx}
}

func (b webBrowser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	testenv.Must(b.t, chromedp.Do(b.ctx, steps...))
}

// await waits until the value of an expression, as text, has all of parts.
func (b webBrowser) await(expression string, parts ...string) {
	b.t.Helper()
	testenv.Eventually(b.t, func() error {
		text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")"))
		for _, part := range parts {
			if err == nil && !strings.Contains(text, part) {
				err = fmt.Errorf("%s lacks %q in:\n%s", expression, part, text)
			}
		}
		return err
	})
}

func (b webBrowser) awaitText(selector string, parts ...string) {
	b.t.Helper()
	b.await(fmt.Sprintf("document.querySelector(%q)?.innerText", selector), parts...)
}

// enter types over what the number's field has. That must have the focus.
func (b webBrowser) enter(keys string) {
	b.t.Helper()
	b.await("document.activeElement.id", "number")
	b.do(chromedp.KeyEvent(strings.Repeat(kb.Backspace, 50) + keys))
}

// checkLooks tries the page on a desk and on a phone, light and dark.
// It keeps a picture of each in the folder that DIALTREE_SCREENSHOTS names, if that is set.
func (b webBrowser) checkLooks(name string) {
	b.t.Helper()
	for _, width := range []int64{1100, 360} {
		for scheme, ground := range map[string]string{"light": "rgb(244, 246, 246)", "dark": "rgb(16, 21, 20)"} {
			features := []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}
			_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: features})
			testenv.Must(b.t, err)
			b.do(chromedp.EmulateViewport(width, 700))
			b.await("getComputedStyle(document.body).backgroundColor", ground)
			b.await(fmt.Sprint("document.documentElement.scrollWidth <= ", width), "true")
			if folder := os.Getenv("DIALTREE_SCREENSHOTS"); folder != "" {
				picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
				testenv.Must(b.t, err)
				testenv.Must(b.t, os.WriteFile(filepath.Join(folder, fmt.Sprintf("%s-%d-%s.png", name, width, scheme)),
					picture, 0o600))
			}
		}
	}
}

// checkTraffic has the client a exceed its rate, and a stranger ask too, until the page shows both.
func (b webBrowser) checkTraffic(s *testenv.Server) {
	ctx, stop := context.WithCancel(b.ctx)
	var askers sync.WaitGroup
	defer askers.Wait()
	defer stop()
	client := clientsDial(b.t, "udp", "127.0.0.2", s.Addr)
	stranger := sipDial(b.t, "udp", clientsStranger, s.Address("sip"))
	askers.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(200 * time.Millisecond) {
			for range 60 {
				_ = client.WriteMsg(clientsQuery("1.1.3.4.e164.arpa"))
			}
			stranger.send("INVITE", "tel:+4311")
		}
	})
	host, err := os.Hostname()
	testenv.Must(b.t, err)
	b.awaitText("#server", host, "version "+version.Number, "up ")
	b.awaitText(".traffic tbody tr", "over its limit", "50/s", "DNS", "peak")
	b.await("document.querySelector('.traffic .plot .limit') !== null", "true")
	b.awaitText(".traffic tbody tr + tr", "others", "refused", "SIP")
	b.awaitText(".strangers", clientsStranger)
	b.checkLooks("traffic")
}

// checkChanges ports a number by a new file, and then brings one that the guard holds.
func (b webBrowser) checkChanges() {
	rows := func(hosts ...string) string {
		text := "number,host\n"
		for i, host := range hosts {
			text += fmt.Sprintf("+43664100%d,%s\n", i, host)
		}
		return text
	}
	s := testenv.New(b.t, testenv.Block(liveOrigin, webDirective, liveEnum("state state",
		"numbers ported.csv {\nname ported\nguard 30%\nnaptr 100 10 E2U+sip sip:{e164}@{host}\n}")),
		testenv.Files{"db": liveTop, "ported.csv": rows("a", "a", "a", "a")})
	threeDaysAgo := time.Now().Add(-73 * time.Hour)
	testenv.Must(b.t, os.Chtimes(s.Path("ported.csv"), threeDaysAgo, threeDaysAgo))
	s.Start()
	b.do(chromedp.Navigate("http://" + s.Address("admin")))
	b.awaitText("#status", "3 d 1 h", "others allow")

	admin := webAt(b.t, s.Address("admin"))
	s.Write("ported.csv", rows("b", "a", "a", "a"))
	webAwait(admin, "/v1/history/+436641000", "sip:+436641000@b")
	s.Write("ported.csv", rows("b", "c", "<b>c</b>"))
	webAwait(admin, "/v1/status", `"held"`)
	b.do(chromedp.Navigate("http://" + s.Address("admin") + "/?number=436641000"))
	b.awaitText(".timeline li", "ported.csv")
	b.awaitText(".timeline del", "sip:+436641000@a")
	b.awaitText(".timeline ins", "sip:+436641000@b")
	b.awaitText(".held", "Of 4 rows it would remove 1 (25.0%) and change 2 (50.0%)", "sip:{e164}@c", "+436641003",
		"dialtree accept ported.")
	b.await("document.querySelector('main b, .alarm')", "null")
	b.checkLooks("held")
}

func TestWebTakesWhatPeoplePaste(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, webBlock(webDirective, recordsSIP,
		"clients {\nclient a 127.0.0.1 rate 1\nothers drop\n}"), webFiles)
	admin := webAt(t, s.Address("admin"))
	for _, text := range []string{
		"+43 664 1002", "tel:+43 664 1002", "tel:+43-664-1002;npdi", "SIPS:06641002@example.net;user=phone",
		"sip:%2B436641002@example.net", `To: "Max Muster" <tel:+436641002>;tag=1`, "INVITE tel:+436641002 SIP/2.0",
		"2.0.0.1.4.6.6.3.4.e164.arpa", " 2.0.0.1.4.6.6.carrier.3.4.E164.ARPA. ",
	} {
		admin.get("/v1/trees/"+url.PathEscape(text), 200, `"number":"+436641002"`, "sip:+436641002@ported")
		admin.get("/v1/preview/"+url.PathEscape(text)+"?client=a", 200, `"access":"allow"`, "302 Moved", "@ported")
	}
	for _, text := range []string{"sip:alice@example.net", "ns.3.4.e164.arpa", "1.3.4.example.net"} {
		admin.get("/v1/trees/"+url.PathEscape(text), 400)
	}
	admin.get("/v1/preview/sip:alice@example.net?client=a", 200, "484 Address Incomplete")
	admin.get("/v1/preview/+4399?client=a", 200, "404 Not Found")
	admin.get("/v1/preview/+436641002", 200, `"access":"drop"`, `"status":""`)
	admin.get("/v1/preview/+436641002?client=b", 400, "there is no client")
	// None of that has taken from the client's one look-up a second, and a client gets no preview.
	webAt(t, s.Address("web")).get("/v1/numbers/+4311", 200)
	if reply, err := webAt(t, s.Address("web")).try("GET", "/v1/preview/+4311", ""); err != nil || reply.status != 404 {
		t.Errorf("a client gets %v, %v", reply, err)
	}
}

func TestWebPageInChromium(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, webBlock(webDirective, recordsSIP,
		"clients {\nclient a 127.0.0.2 rate 50\nclient browser 127.0.0.1\n}"), webFiles)
	b := webOpenBrowser(t)
	const noMarkup = "document.querySelectorAll('main img, main b').length === 0 && document.title !== 'run'"

	b.do(chromedp.Navigate("http://" + s.Address("web")))
	b.enter("0043 (1) 1" + kb.Enter)
	b.awaitText("#trees", "1.1.3.4.e164.arpa", "sip:+4311@<b>bold</b>", webMarkup, "client transfer prohibited", "carrier")
	b.await(noMarkup, "true")
	b.await("document.querySelector('.path, #status table')", "null")
	b.checkLooks("public")
	b.enter("+43131" + kb.Enter)
	b.awaitText("#trees", "3.1.3.4.e164.arpa is delegated to ns.")
	b.enter("<b>bold</b>" + kb.Enter)
	b.awaitText("#message", `"<b>bold</b>" is not a phone number`)
	b.await(noMarkup, "true")
	b.await("history.back() ?? 'went'", "went")
	b.awaitText("#message", "+43131 has no routes")
	b.await("performance.getEntriesByType('resource').every((r) => r.name.startsWith(location.origin))", "true")

	s.Write("ported.csv", webFiles["ported.csv"]+"+43"+webMarkup+",x\n")
	webAwait(webAt(t, s.Address("admin")), "/v1/status", `{"stale":true`)
	b.do(chromedp.Navigate("http://" + s.Address("admin")))
	b.awaitText("main > :first-child", "Some data is stale", "ported.csv:4:", "<img src=x")
	b.awaitText("#status", "3.4.e164.arpa", "blocks.csv", "50/s")
	b.enter("+436641002" + kb.Tab + "a" + kb.Tab + kb.Enter)
	b.awaitText("#message", "+436641002 has 1 route here for a.")
	b.awaitText(".won", "ported.csv", "answers")
	b.awaitText(".won + .lost", "blocks.csv", "overridden", "+436641000 to +436641009")
	b.awaitText(".tree + .tree .path", "e164.arpa", "+43 carrier 6641002")
	b.await(noMarkup, "true")
	b.checkLooks("stale")

	b.checkTraffic(s)
	b.do(chromedp.Navigate("http://" + s.Address("admin")))
	b.enter("INVITE sip:06641002@<b>x</b> SIP/2.0" + kb.Enter)
	b.awaitText(".refusal", "An unknown address is refused")
	b.awaitText(".sip", "INVITE sip:06641002@", "SIP/2.0 403 Forbidden")
	b.do(chromedp.Navigate("http://" + s.Address("admin") + "/?client=browser&number=2.0.0.1.4.6.6.3.4.e164.arpa"))
	b.awaitText(".sip", "SIP/2.0 302 Moved Temporarily", "Contact: <sip:+436641002@ported>")
	b.await("document.querySelector('.refusal')", "null")

	b.checkChanges()

	example := exampleStart(t, "@dns@")
	b.do(chromedp.Navigate("http://" + example.Address("admin") + "/?number=%2B43+664+1234567"))
	b.awaitText(".won + .lost", "43-blocks.csv")
	b.awaitText("#status", "43-ported.csv")
	b.checkLooks("example")

	policy := webAt(t, s.Address("web")).get("/", 200).header.Get("Content-Security-Policy")
	if !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
		t.Errorf("the policy is %q", policy)
	}
}
