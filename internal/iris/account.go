package iris

import (
	"net/netip"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/iris/xmltree"
)

// This file applies rates to a request, and counts its search sets as a client's look-ups.

var errOverRate = &Failure{Code: LimitExceeded, Explanation: ErrRate.Error()}

// An account is where the search sets of one request are charged. The zero value admits them all.
type account struct {
	gate    *clients.Gate
	request clients.Request
	pass    clients.Pass // for the current search set
}

func (a *account) charge() { a.pass = a.gate.Admit(a.request) }

// admit charges for a request's first search set, and reports whether the client is within its rates.
func (x *Exchange) admit(e *Endpoint, client netip.Addr) bool {
	x.account = account{request: clients.Request{Asker: client, Front: x.server.Front, Lookups: 1}}
	// A request that spans several server blocks is still charged only once.
	for _, site := range x.sites {
		if x.account.gate == nil {
			x.account.gate = site.gate()
		}
	}
	who := x.account.gate.Identify(client)
	limiter := &e.strangers
	if who.Client != "" {
		limiter = &e.named
		if who.Rate > 0 {
			x.rate = 0 // A client's own rate replaces that of the site.
		}
	}
	if x.rate > 0 {
		if wait, _ := limiter.Take(client, 1, x.rate, clients.Now()); wait > 0 {
			x.account.request.Excess = true
		}
	}
	x.account.charge()
	if x.account.pass.Verdict != clients.Admit {
		x.account.pass.Log(clients.Lookup{}) // The request may never be read.
	}
	return x.account.pass.Verdict == clients.Admit && !x.account.request.Excess
}

// log writes a search set that has been counted to the client's logs. A search has no name.
func (a *account) log(set *xmltree.Element) {
	if !a.pass.Logged() {
		return
	}
	var name string
	if query, _ := queryOf(set); query.Is(Namespace, "lookupEntity") {
		name, _ = query.Attr("entityName")
	}
	a.pass.Log(clients.Lookup{Name: xmltree.Collapse(name)})
}

// outcomeOf says how the search set that has just been answered is counted for its client.
func (x *Exchange) outcomeOf(failure *Failure) clients.Outcome {
	switch {
	case failure == nil && x.results > 0:
		return clients.Found
	case failure == nil || failure.Code == NameNotFound:
		return clients.NotFound
	case failure == errOverRate:
		return clients.Limited
	}
	return clients.Failed
}
