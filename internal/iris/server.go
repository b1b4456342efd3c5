package iris

import (
	"crypto/tls"
	"fmt"
	"net/netip"
	"runtime/debug"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/iris/xmltree"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/registry"
)

// RegistryType answers the search sets of one registry type. Its methods write
// results to the Reply, or write nothing and return an error: a *Failure or one
// of package registry's.
type RegistryType interface {
	// Name is the short form of the type's URN, such as "dchk1".
	Name() string
	// Lookup gets the class in lower case, and never "iris" or "local".
	Lookup(r *Reply, class, name string) error
	// Search gets an element in the type's namespace.
	Search(r *Reply, query *xmltree.Element) error
}

// Site is a set of zones with its registration data and its policy.
type Site struct {
	Zones func() *registry.Zones
	Data  func() *registry.Data // may return nil

	Gate func() *clients.Gate // the rules of the clients plugin; the function or its result may be nil

	Authorities []string       // beside the zones; in lower case with no final dot
	From        []netip.Prefix // none means anyone
	Rate        int            // replies a second for one network; 0 means any
	MaxResults  int
}

func (s *Site) gate() *clients.Gate {
	if s.Gate == nil {
		return nil
	}
	return s.Gate()
}

func (s *Site) admits(client netip.Addr) bool {
	if s.gate().Identify(client).Verdict != clients.Admit {
		return false
	}
	return len(s.From) == 0 || slices.ContainsFunc(s.From, func(p netip.Prefix) bool { return p.Contains(client) })
}

// Server is what is served at one address. It is immutable.
type Server struct {
	Sites []*Site
	Types []RegistryType
	Front *clients.Front // the listener under which clients are counted; may be nil if no site has a Gate
	// TLS makes new connections XPCS, and is nil otherwise. A client certificate
	// that verifies against its ClientCAs gives full access.
	TLS func() *tls.Config
	// CountSearch is told how each search set ended: Found, "empty" or an
	// error's name. The registry type is "other" if it is not served. May be nil.
	CountSearch func(registryType, result string)
}

// Found is the result of a search set that has at least one entity.
const Found = "found"

// Admits reports whether a client may ask at all.
func (s *Server) Admits(client netip.Addr) bool {
	client = client.Unmap().WithZone("")
	return slices.ContainsFunc(s.Sites, func(site *Site) bool { return site.admits(client) })
}

// Refuse counts a client that no site admits, and reports whether it must not even be told so.
func (s *Server) Refuse(client netip.Addr) (silently bool) {
	for _, site := range s.Sites {
		gate := site.gate()
		who := gate.Identify(client)
		if who.Verdict != clients.Admit {
			pass := gate.Charge(who, clients.Request{Asker: client, Front: s.Front, Lookups: 1})
			pass.Log(clients.Lookup{})
			return who.Verdict == clients.Drop
		}
	}
	return false
}

// Outcome is how a transport dealt with a request.
type Outcome uint8

// The outcomes.
const (
	Answered       Outcome = iota
	VersionsSent           // on request, or for a version that is not served
	TooLarge               // the request or its response
	Malformed              // the framing or the XML
	WrongAuthority         // the authority is not served
	Ignored                // it was a response
	Refused                // the client's address is not admitted
	Limited                // by the rate or a cap on connections
	TimedOut               // the client fell silent
	Failed                 // by a fault of ours
)

// Outcomes names each Outcome.
var Outcomes = [...]string{
	"answered", "versions", "too_large", "malformed", "wrong_authority", "ignored", "refused", "limited",
	"timed_out", "failed",
}

// Endpoint is the state of one socket, which outlives the Servers behind it.
type Endpoint struct {
	Server atomic.Pointer[Server] // must be set before the socket is served
	Log    func(line string)      // told of our own faults, at most once a minute

	// These hold the sites' own rate. Named clients have theirs apart, so that strangers cannot use it up.
	strangers, named clients.Limiter

	logged logs.Throttle
}

// Recovered reports the value of a panic. One bad request must neither end the
// process nor, by being repeated, flood the log.
func (e *Endpoint) Recovered(value any) {
	if e.logged.Admit(1, time.Minute) {
		e.Log(fmt.Sprintf("a request failed: %q\n%s", fmt.Sprint(value), debug.Stack()))
	}
}
