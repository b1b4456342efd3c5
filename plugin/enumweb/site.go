package enumweb

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/resolver"
	"github.com/dialtree/dialtree/plugin/internal/block"
)

// A site is what one address serves. It does not change once its instance is prepared.
type site struct {
	socket
	block    *block.Block
	suffix   string
	baseURL  string             // from the url line, or ""
	tls      func() *tls.Config // nil for plain HTTP
	tokens   []token
	resolver *resolver.Resolver
	front    *clients.Front
}

// label names the site in logs and metrics.
func (s *site) label() string { return s.scheme() + "://" + s.String() }

func (s *site) scheme() string {
	if s.tls != nil {
		return "https"
	}
	return "http"
}

// A route is a path and what serves it. A path that ends in a slash takes the rest as its argument.
type route struct {
	path      string
	method    string // GET includes HEAD. Without one, serve looks at the method itself.
	adminOnly bool
	notAdmin  bool // The admin listener has no login, so it changes nothing.
	serve     func(s *site, x exchange, argument string)
}

// routes do without http.ServeMux, which would redirect a number that has dots or slashes in it.
var routes = []route{
	{path: "/v1/numbers/", method: http.MethodGet, serve: (*site).serveNumber},
	{path: "/v1/numbers", method: http.MethodPost, serve: (*site).serveBatch},
	{path: "/v1/trees/", method: http.MethodGet, serve: (*site).serveTrees},
	{path: "/v1/explain/", method: http.MethodGet, serve: (*site).serveExplanation, adminOnly: true},
	{path: "/v1/preview/", method: http.MethodGet, serve: (*site).servePreview, adminOnly: true},
	{path: "/v1/status", method: http.MethodGet, serve: (*site).serveStatus, adminOnly: true},
	{path: "/v1/history/", method: http.MethodGet, serve: (*site).serveHistory, adminOnly: true},
	{path: "/v1/updates", method: http.MethodGet, serve: (*site).serveUpdates, adminOnly: true},
	{path: tablesPath, serve: (*site).serveTables, notAdmin: true},
	{path: rdapPath, method: http.MethodGet, serve: (*site).serveRDAP},
}

func (s *site) routeFor(path string) (found route, argument string) {
	for _, r := range routes {
		rest, ok := strings.CutPrefix(path, r.path)
		if ok && (rest == "" || strings.HasSuffix(r.path, "/")) && (s.admin && !r.notAdmin || !s.admin && !r.adminOnly) {
			return r, rest
		}
	}
	return route{method: http.MethodGet, serve: (*site).serveFile}, path
}

func (s *site) serve(x exchange) {
	if s.admin && !s.answersTo(x.request.Host) {
		x.fail(http.StatusMisdirectedRequest,
			"the admin listener does not answer to this host name; use its IP address, or add the name to the admin line")
		return
	}
	if x.isRDAP() && !s.admin {
		x.allowOtherOrigins()
	}
	r, argument := s.routeFor(x.request.URL.Path)
	x.argument = argument
	method := x.request.Method
	if r.method == "" || method == r.method || method == http.MethodHead && r.method == http.MethodGet {
		r.serve(s, x, argument)
		return
	}
	if _, ok := s.enter(x, 0); !ok {
		return
	}
	allowed := strings.Replace(r.method, http.MethodGet, "GET, HEAD", 1)
	x.Header().Set("Allow", allowed)
	if method == http.MethodOptions && x.isRDAP() {
		x.servePreflight()
		return
	}
	x.fail(http.StatusMethodNotAllowed, "use "+allowed)
}

// answersTo keeps out a web page whose own name has been pointed at this address (DNS rebinding).
func (s *site) answersTo(host string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	if _, err := netip.ParseAddr(strings.Trim(host, "[]")); err == nil {
		return true
	}
	host = strings.TrimSuffix(strings.ToLower(host), ".")
	return host == "localhost" || slices.Contains(s.hostNames, host)
}

// admit asks the block about an asker. The operator is no client, and is neither limited nor counted.
func (s *site) admit(asker netip.Addr, lookups int) block.Admission {
	if s.admin {
		catalog, _ := s.block.CatalogOf("")
		return block.Admission{Catalog: catalog}
	}
	return s.block.Admit(asker, s.front, lookups)
}

// enter admits a request with that count of look-ups, or turns it away and reports false.
func (s *site) enter(x exchange, lookups int) (admission block.Admission, ok bool) {
	admission = s.admit(x.asker, lookups)
	if admission.Verdict == clients.Admit {
		return admission, true
	}
	x.logUnanswered(&admission.Pass, lookups)
	switch {
	case admission.Verdict == clients.Drop:
		panic(http.ErrAbortHandler) // This is net/http's way to close a connection without a word.
	case admission.Verdict == clients.Refuse:
		x.Header().Set("Connection", "close")
		x.fail(http.StatusForbidden, x.asker.String()+" may not ask here; the operator can add it to `clients`")
	case lookups > admission.Rate:
		// Waiting would not help, so there is no Retry-After.
		x.fail(http.StatusTooManyRequests,
			fmt.Sprintf("the rate is %d look-ups a second; send no more than that in one request", admission.Rate))
	default:
		seconds := (admission.RetryAfter + time.Second - 1) / time.Second
		x.Header().Set("Retry-After", strconv.Itoa(int(seconds)))
		x.fail(http.StatusTooManyRequests, fmt.Sprintf("the rate is %d look-ups a second; slow down", admission.Rate))
	}
	return admission, false
}
