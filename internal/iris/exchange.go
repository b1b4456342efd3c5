package iris

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/iris/xmltree"
	"github.com/dialtree/dialtree/internal/registry"
)

// Limits on a request, whatever its transport.
const (
	MaxRequest    = 128 << 10 // octets of XML
	MaxSearchSets = 256
)

// Why a request as a whole gets no response. None quotes the request.
var (
	ErrRefused    = errors.New("this address may not ask")
	ErrRate       = errors.New("this network has sent too many requests; slow down")
	ErrAuthority  = errors.New("this server does not answer for that authority")
	ErrVersion    = errors.New("the request is of another version of IRIS")
	ErrRequest    = errors.New("an IRIS request holds an optional control with one child, then one or more search sets")
	ErrSearchSets = fmt.Errorf("a request may hold at most %d search sets", MaxSearchSets)
	ErrTooLarge   = errors.New("the response is larger than the transport allows")
)

// Transport is what the core must know of the way a request came.
type Transport struct {
	MaxResponse  int    // octets of XML at which a response is given up
	Datagram     bool   // searches may take less work
	Restrictions string // its own limits, in words, for the "limits" entity
}

// Exchange carries requests through the server, one after another and in the
// same memory. What it returns is valid until its next use.
type Exchange struct {
	Parser xmltree.Parser
	Reply

	account account
}

// Begin starts on a request. It fails with ErrRefused, ErrRate or ErrAuthority,
// in that order; after ErrAuthority, what the client may see of any site is in view.
func (x *Exchange) Begin(e *Endpoint, client netip.Addr, authority string, access registry.Access) error {
	client = client.Unmap().WithZone("")
	x.server, x.authority = e.Server.Load(), canonicalAuthority(authority)
	var err error
	if !x.selectSites(client, access) {
		if x.authority, err = "", ErrAuthority; !x.selectSites(client, access) {
			x.server.Refuse(client)
			return ErrRefused
		}
	}
	if !x.admit(e, client) {
		return ErrRate
	}
	if x.authority == "" {
		x.authority = x.View.Ancestor()
	}
	return err
}

// Forget lets go of the zones and data, which an idle Exchange would keep in memory past a reload.
func (x *Exchange) Forget() {
	x.View.Reset(registry.Anonymous)
	clear(x.sites[:cap(x.sites)])
	x.server, x.account = nil, account{}
}

// canonicalAuthority drops the port that a URI's authority may have.
func canonicalAuthority(authority string) string {
	host := authority
	if colon := strings.LastIndexByte(authority, ':'); colon > 0 && strings.Trim(authority[colon+1:], "0123456789") == "" {
		host = authority[:colon]
	}
	if strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") {
		if ip, err := netip.ParseAddr(host[1 : len(host)-1]); err == nil {
			return AddressAuthority(ip)
		}
	}
	return strings.TrimSuffix(strings.ToLower(host), ".")
}

// AddressAuthority returns an IP address as a URI has it.
func AddressAuthority(ip netip.Addr) string {
	if ip.Is4() {
		return ip.String()
	}
	return "[" + ip.String() + "]"
}

// selectSites takes the sites that have both the client and the authority, and the strictest of their limits.
func (x *Exchange) selectSites(client netip.Addr, access registry.Access) bool {
	x.View.Reset(access)
	x.sites, x.rate = x.sites[:0], 0
	for _, site := range x.server.Sites {
		zones := site.Zones()
		if site.admits(client) && (zones.Under(x.authority) || slices.Contains(site.Authorities, x.authority)) {
			x.sites = append(x.sites, site)
			x.View.Add(zones, site.Data())
			x.limitTo(site)
		}
	}
	if len(x.sites) < len(x.server.Sites) {
		x.addEnclosingData(client)
	}
	return len(x.sites) > 0
}

// addEnclosingData keeps what is registered with a parent zone from being free in its child.
func (x *Exchange) addEnclosingData(client netip.Addr) {
	for _, site := range x.server.Sites {
		encloses := func(selected *Site) bool { return site.Zones().Encloses(selected.Zones()) }
		if data := site.Data(); data != nil && site.admits(client) && slices.ContainsFunc(x.sites, encloses) {
			x.View.AddData(data)
			x.limitTo(site)
		}
	}
}

func (x *Exchange) limitTo(site *Site) {
	x.rate, x.View.MaxResults = stricter(x.rate, site.Rate), stricter(x.View.MaxResults, site.MaxResults)
}

// stricter takes 0 for no limit.
func stricter(a, b int) int {
	if a == 0 || b == 0 {
		return a + b
	}
	return min(a, b)
}

// Types returns the registry types that are served.
func (x *Exchange) Types() []RegistryType { return x.server.Types }

// Request is a <request> whose outline is valid.
type Request struct {
	control *xmltree.Element // the child of <control>
	first   *xmltree.Element // the first <searchSet>
}

// ReadRequest checks the outline of a request. Faults inside a search set are
// left for its result set.
func ReadRequest(root *xmltree.Element) (Request, error) {
	if !root.Is(Namespace, "request") {
		if root != nil && root.Name == "request" && root.Space != "" {
			return Request{}, ErrVersion
		}
		return Request{}, ErrRequest
	}
	r := Request{first: root.First}
	if r.first.Is(Namespace, "control") {
		r.control, r.first = r.first.First, r.first.Next
		if r.control == nil || r.control.Next != nil {
			return Request{}, ErrRequest
		}
	}
	count := 0
	for set := r.first; set != nil || count == 0; set = set.Next {
		if !set.Is(Namespace, "searchSet") {
			return Request{}, ErrRequest
		}
		count++
		if count > MaxSearchSets {
			return Request{}, ErrSearchSets
		}
	}
	return r, nil
}

// Read parses a document that should be a request.
func (x *Exchange) Read(document []byte) (Request, error) {
	root, err := x.Parser.Parse(document)
	if err != nil {
		return Request{}, err
	}
	return ReadRequest(root)
}

// Serves reports whether every registry type that a request names is served.
func (x *Exchange) Serves(request Request) bool {
	for set := request.first; set != nil; set = set.Next {
		if query, _ := queryOf(set); query != nil && x.typeOf(query) == nil {
			return false
		}
	}
	return true
}

// Answer adds the <response> to what has been written. It fails only with ErrTooLarge.
func (x *Exchange) Answer(request Request, transport Transport) error {
	x.transport, x.View.Datagram = transport, transport.Datagram
	return x.respond(request, x.search)
}

// Decline is Answer for a client that is over its rate.
func (x *Exchange) Decline(request Request, transport Transport) error {
	x.transport = transport
	return x.respond(request, func(*xmltree.Element) error { return errOverRate })
}

func (x *Exchange) respond(request Request, search func(set *xmltree.Element) error) error {
	x.Start("iris:response").Attr("xmlns:iris", Namespace)
	if request.control != nil {
		// Anyone who is admitted may send any query, so the check always passes,
		// and the results follow as in the example of §4.3.8.
		reaction := "iris:controlAccepted"
		if !request.control.Is(Namespace, "onlyCheckPermissions") {
			reaction, search = "iris:controlUnrecognized", func(*xmltree.Element) error { return nil }
		}
		x.Start("iris:reaction").Start("iris:standardReaction").Start(reaction).End().End().End()
	}
	for set := request.first; set != nil; set = set.Next {
		x.Start("iris:resultSet").Start("iris:answer")
		x.registryType, x.results = "other", 0
		// Begin has charged for the first search set.
		if set != request.first {
			x.account.charge()
		}
		failure := errOverRate
		if x.account.pass.Verdict == clients.Admit {
			failure = failureOf(search(set))
		}
		x.End()
		failure.write(&x.Writer)
		x.End()
		x.count(failure)
		x.account.pass.Count(x.outcomeOf(failure))
		// Begin has logged a first search set that it did not admit.
		if set != request.first || x.account.pass.Verdict == clients.Admit {
			x.account.log(set)
		}
		if x.Overflowed() {
			return ErrTooLarge
		}
	}
	x.End()
	if x.Overflowed() {
		return ErrTooLarge
	}
	return nil
}

func (x *Exchange) count(failure *Failure) {
	switch count := x.server.CountSearch; {
	case count == nil:
	case failure != nil:
		count(x.registryType, string(failure.Code))
	case x.results > 0:
		count(x.registryType, Found)
	default:
		count(x.registryType, "empty")
	}
}

// queryOf returns nil unless a search set has exactly one query.
func queryOf(set *xmltree.Element) (query *xmltree.Element, hasBag bool) {
	query = set.First
	hasBag = query.Is(Namespace, "bag")
	if hasBag {
		query = query.Next
	}
	if query == nil || query.Next != nil {
		return nil, hasBag
	}
	return query, hasBag
}

// typeOf takes a registry type's name in full or short, in any letter case (§4.3.2).
func (x *Exchange) typeOf(query *xmltree.Element) RegistryType {
	name := query.Space
	if query.Is(Namespace, "lookupEntity") {
		name, _ = query.Attr("registryType")
	}
	name = strings.TrimPrefix(strings.ToLower(xmltree.Collapse(name)), URNPrefix)
	for _, t := range x.server.Types {
		if t.Name() == name {
			return t
		}
	}
	return nil
}

func (x *Exchange) search(set *xmltree.Element) error {
	query, hasBag := queryOf(set)
	switch {
	case query == nil:
		return Fail(InvalidSearch, "a search set holds an optional bag, then one lookup or query")
	case hasBag: // must not be ignored (§4.4), and we hand out none
		return Fail(BagUnrecognized, "this server knows no bags")
	}
	lookup := query.Is(Namespace, "lookupEntity")
	_, hasType := query.Attr("registryType")
	class, hasClass := query.Attr("entityClass")
	name, hasName := query.Attr("entityName")
	if lookup && (!hasType || !hasClass || !hasName) {
		return Fail(InvalidSearch, "a lookup needs a registryType, an entityClass and an entityName")
	}
	t := x.typeOf(query)
	if t == nil {
		return Fail(QueryNotSupported, "this server does not have that registry type")
	}
	x.registryType = t.Name()
	if !lookup {
		return t.Search(&x.Reply, query)
	}
	class, name = strings.ToLower(xmltree.Collapse(class)), xmltree.Collapse(name)
	switch class {
	case registry.Service.Class:
		return x.lookupService(name)
	case registry.Local.Class:
		return x.lookupLocal(name)
	}
	return t.Lookup(&x.Reply, class, name)
}
