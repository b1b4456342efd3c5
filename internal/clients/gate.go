package clients

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

// Verdict is what a front must do with a request.
type Verdict uint8

// The verdicts.
const (
	Admit    Verdict = iota
	Refuse           // The asker is told that it may not ask.
	Drop             // Nothing is sent, and a connection is closed.
	OverRate         // The asker may ask, but not so often.
)

// Strangers is what the `others` line says of those who are not named.
type Strangers struct {
	Verdict Verdict // It is Admit, Refuse or Drop.
	Rate    int     // It is in look-ups a second for each /24 or /56, and 0 means no limit. It limits refusals too.
}

// Gate decides who may ask in one server block. A nil Gate admits everybody, and counts nothing.
type Gate struct {
	strangers  Strangers
	others     *account
	allowances *allowances
	members    atomic.Pointer[members]
}

// allowances pass from a Gate to the one that a Corefile reload puts in its place.
type allowances struct {
	sync.Mutex
	named     map[string]*allowance
	strangers Limiter
}

// members is a List, with what each of its clients has used.
type members struct {
	*List
	usage    []memberUsage
	replaced chan struct{} // It is closed when another List is put in force.
}

type memberUsage struct {
	account   *account
	allowance *allowance
}

// NewGate returns a Gate that goes on with the allowances of previous, which may be nil.
func NewGate(list *List, strangers Strangers, previous *Gate) *Gate {
	g := &Gate{strangers: strangers, others: accountOf(Others)}
	if previous != nil {
		g.allowances = previous.allowances
	} else {
		g.allowances = &allowances{named: map[string]*allowance{}}
	}
	g.SetList(list)
	return g
}

// SetList puts another version of the clients in force.
func (g *Gate) SetList(list *List) {
	g.allowances.Lock()
	defer g.allowances.Unlock()
	next := &members{List: list, usage: make([]memberUsage, len(list.clients)), replaced: make(chan struct{})}
	for i, client := range list.clients {
		if g.allowances.named[client.Name] == nil {
			g.allowances.named[client.Name] = new(allowance)
		}
		next.usage[i] = memberUsage{accountOf(client.Name), g.allowances.named[client.Name]}
	}
	if previous := g.members.Swap(next); previous != nil {
		close(previous.replaced)
	}
}

// List returns the clients in force, and a channel that is closed when they are replaced.
func (g *Gate) List() (list *List, replaced <-chan struct{}) {
	current := g.members.Load()
	return current.List, current.replaced
}

// Request is what a Gate is told of a request.
type Request struct {
	Asker netip.Addr
	Front *Front
	// Lookups is how many the request holds. With 0 it is only checked, and neither limited nor counted.
	// More than a second's worth are never admitted at once.
	Lookups int
	// Proven frees a stranger from its rate. DNS sets it where the address cannot be forged.
	Proven bool
	// Excess says that the request is over a rate of the front's own. It then takes no allowance.
	Excess bool
}

// Pass is a Gate's decision on one request.
type Pass struct {
	Verdict Verdict
	Client  string // It is the client's name, or "" for a stranger.
	Rate    int    // It is the rate that applies to the asker, or 0.

	// These two are set with OverRate. Slip is true for every second such request of a stranger's network.
	RetryAfter time.Duration
	Slip       bool

	counters *counters
}

// Named reports whether the asker is a named client.
func (p *Pass) Named() bool { return p.Client != "" }

// Count counts one admitted look-up. The Gate has counted those that it did not admit.
func (p *Pass) Count(outcome Outcome) {
	if p.Verdict == Admit {
		p.count(outcome, 1)
	}
}

func (p *Pass) count(outcome Outcome, lookups int) {
	if p.counters != nil {
		p.counters[outcome].Add(uint64(lookups))
	}
}

// Admit decides on a request, and takes its look-ups from the asker's allowance.
func (g *Gate) Admit(r Request) Pass {
	who := g.Identify(r.Asker)
	return g.Charge(who, r)
}

// Identity is who asks. It says what Admit would, but for the rate.
type Identity struct {
	Verdict Verdict
	Client  string // It is the client's name, or "" for a stranger.
	Rate    int    // It is the rate that applies to the asker, or 0.

	usage memberUsage
}

// Identify is the first half of Admit. It changes nothing, so a front may still hand the request to another.
func (g *Gate) Identify(asker netip.Addr) Identity {
	if g == nil {
		return Identity{}
	}
	current := g.members.Load()
	at := current.find(asker)
	if at == nobody {
		return Identity{Verdict: g.strangers.Verdict, Rate: g.strangers.Rate, usage: memberUsage{account: g.others}}
	}
	client := &current.clients[at]
	return Identity{Client: client.Name, Rate: client.Rate, usage: current.usage[at]}
}

// Charge is the second half of Admit.
func (g *Gate) Charge(who Identity, r Request) Pass {
	pass := Pass{Verdict: who.Verdict, Client: who.Client, Rate: who.Rate}
	if g == nil || r.Lookups == 0 {
		return pass
	}
	pass.counters = who.usage.account.countersAt(r.Front)
	switch {
	case r.Excess:
		pass.RetryAfter = time.Second
	case pass.Rate == 0 || pass.Verdict == Drop:
	case pass.Named():
		pass.RetryAfter = who.usage.allowance.take(r.Lookups, pass.Rate, Now())
	case !r.Proven:
		pass.RetryAfter, pass.Slip = g.allowances.strangers.Take(r.Asker, r.Lookups, pass.Rate, Now())
	}
	if pass.RetryAfter > 0 {
		pass.Verdict = OverRate
		pass.count(Limited, r.Lookups)
	} else if pass.Verdict != Admit {
		pass.count(Refused, r.Lookups)
	}
	return pass
}

// Status is a client, and what it has asked through all fronts since the process started.
type Status struct {
	Client
	Counts Counts
}

// Status returns each client in the order of the names, and then the strangers under the name Others.
func (g *Gate) Status() []Status {
	if g == nil {
		return nil
	}
	current := g.members.Load()
	all := make([]Status, 0, len(current.clients)+1)
	for i, client := range current.clients {
		all = append(all, Status{client, current.usage[i].account.total()})
	}
	return append(all, Status{Client{Others, g.strangers.Rate}, g.others.total()})
}

// Has reports whether a client has that name.
func (g *Gate) Has(name string) bool { return g != nil && g.members.Load().has(name) }
