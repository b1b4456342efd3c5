package resolver

import (
	"fmt"
	"slices"
	"sync"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/naptr"
	"github.com/dialtree/dialtree/internal/zone"
)

// thisServer stands for the server's name in the messages of a local lookup.
const thisServer = "this server"

// Bounds knows the names for which DNS does not answer from the zones, although they lie within them.
type Bounds interface {
	// Check fails with ErrNotServed for such a name. empty says that the zones have no rule there.
	Check(name string, empty bool) error
}

// Over returns a resolver with r's suffix and services that asks only the zones of this
// process, as one client sees them. It finds the routes that this client would derive from DNS.
//
// r is not changed and may be shared. The result is for one request, since it keeps the
// branch locations that it has found. bounds may be nil.
func (r *Resolver) Over(zones *zone.Catalog, bounds Bounds) *Resolver {
	return &Resolver{stub: &Stub{zones: zones}, suffix: r.suffix, services: r.services, bounds: bounds, watch: r.watch}
}

// Watching returns a resolver like r that tells watch each name that it is about to ask for, but not
// the targets of aliases. isBLR is set where it looks for a branch location record.
func (r *Resolver) Watching(watch func(name string, isBLR bool)) *Resolver {
	watched := *r
	watched.watch = watch
	return &watched
}

// askZones is ask for a Stub that has zones in place of servers.
func (s *Stub) askZones(name string, qtype uint16) (*dns.Msg, error) {
	reply := queryZones(s.zones, name, qtype)
	if reply == nil {
		return nil, fmt.Errorf("%s has no zone for the name; %w", thisServer, ErrNotServed)
	}
	if err := usable(reply, thisServer); err != nil {
		return nil, err
	}
	return reply, nil
}

// A workspace is the buffers of one query. Growing them anew would cost as much as the lookup itself.
type workspace struct {
	answer     zone.Answer
	name, wire []byte
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

// resolve puts a question to the zones, and reports whether one of them has the name.
func (w *workspace) resolve(zones *zone.Catalog, name string, qtype uint16) (served bool) {
	var ok bool
	w.name, ok = dnswire.PackName(w.name[:0], name)
	return ok && zones.Resolve(&w.answer, &zone.Question{Name: w.name, Type: qtype})
}

func (w *workspace) release() {
	w.answer.Forget()
	workspaces.Put(w)
}

// directRules reads a name's rules without a dns.Msg, which would cost more than finding them.
// It reports false for an alias, a referral or a failure, and leaves those to Stub.Query.
func directRules(zones *zone.Catalog, name string) (ruleSet, bool) {
	w := workspaces.Get().(*workspace)
	defer w.release()
	if !w.resolve(zones, name, dns.TypeNAPTR) || !w.answer.Direct() {
		return ruleSet{}, false
	}
	found := ruleSet{Answer: Answer{Name: name, NoSuchName: w.answer.Rcode == dns.RcodeNameError}}
	for rdata := range w.answer.Data {
		rule, ok := naptr.FromWire(rdata)
		if !ok {
			return ruleSet{}, false
		}
		found.rules = append(found.rules, rule)
	}
	slices.SortStableFunc(found.rules, naptr.Compare)
	return found, true
}

// queryZones is Catalog.Query in a workspace that is used again. The reply shares no memory with it.
func queryZones(zones *zone.Catalog, name string, qtype uint16) *dns.Msg {
	w := workspaces.Get().(*workspace)
	defer w.release()
	if !w.resolve(zones, name, qtype) {
		return nil
	}
	w.wire = w.answer.AppendTo(w.wire[:0], dns.MaxMsgSize)
	reply := new(dns.Msg)
	if err := dnswire.Unpack(reply, w.wire); err != nil {
		reply.Rcode = dns.RcodeServerFailure
	}
	return reply
}
