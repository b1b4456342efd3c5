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

// Strangers is what the `others` line says about askers who are no named client.
type Strangers struct {
	Verdict Verdict // Admit, Refuse or Drop
	Rate    int     // look-ups and refusals a second for each /24 or /56; 0 for no limit
}

// Gate decides who may ask in one server block. A nil Gate admits everybody, and counts nothing.
type Gate struct {
	strangers  Strangers
	allowances *allowances
	members    atomic.Pointer[members]

	// The lock of allowances guards these.
	records Records
	closed  bool
}

// allowances pass from a Gate to the one that a Corefile reload puts in its place, and so do the recent rates.
type allowances struct {
	sync.Mutex
	named     map[string]*clientState // with one for Others
	strangers Limiter

	busiest                      busiest
	lastSample, sampleBeforeLast time.Duration
}

type clientState struct {
	allowance allowance
	meter     meter
}

// members is a List, with where each of its clients is counted.
type members struct {
	*List
	named    []member // in the order of the List's clients
	others   member
	closed   bool
	replaced chan struct{} // closed when another List is put in force
}

type member struct {
	*clientState
	name    string
	account *account
	bill    *billCounters // nil without a Bill
	logs    []*Log
}

// NewGate returns a Gate that goes on with the allowances of previous, which may be nil.
func NewGate(list *List, strangers Strangers, previous *Gate) *Gate {
	g := &Gate{strangers: strangers}
	if previous != nil {
		g.allowances = previous.allowances
	} else {
		now := Now()
		g.allowances = &allowances{named: map[string]*clientState{}, lastSample: now, sampleBeforeLast: now}
	}
	g.SetList(list)
	return g
}

// SetList puts another version of the clients in force.
func (g *Gate) SetList(list *List) {
	g.allowances.Lock()
	defer g.allowances.Unlock()
	g.publish(list)
}

// SetRecords says where look-ups are recorded from now on.
func (g *Gate) SetRecords(records Records) {
	g.allowances.Lock()
	defer g.allowances.Unlock()
	g.records = records
	g.publish(g.members.Load().List)
}

// Close makes the Gate drop every request without counting it. A process that is about to
// write its last records calls it, so that it gives no answer which they lack.
func (g *Gate) Close() {
	g.allowances.Lock()
	defer g.allowances.Unlock()
	g.closed = true
	next := *g.members.Load()
	next.closed = true
	g.members.Store(&next)
}

func (g *Gate) publish(list *List) {
	next := &members{
		List: list, named: make([]member, len(list.clients)), others: g.memberOf(Others),
		closed: g.closed, replaced: make(chan struct{}),
	}
	for i, client := range list.clients {
		next.named[i] = g.memberOf(client.Name)
	}
	if previous := g.members.Swap(next); previous != nil {
		close(previous.replaced)
	}
}

func (g *Gate) memberOf(name string) member {
	if g.allowances.named[name] == nil {
		g.allowances.named[name] = new(clientState)
	}
	return member{
		clientState: g.allowances.named[name], name: name, account: accountOf(name),
		bill: g.records.Bill.countersOf(name), logs: g.records.logsOf(name),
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
	Client  string // the client's name, or "" for a stranger
	Rate    int    // the rate that applies to the asker, or 0

	// RetryAfter and Slip are set with OverRate. Slip is true for every second request over the
	// rate from a stranger's network.
	RetryAfter time.Duration
	Slip       bool

	outcome Outcome // what was counted last
	member  *member // nil if nothing is counted
	front   *Front
	asker   netip.Addr
}

// Named reports whether the asker is a named client.
func (p *Pass) Named() bool { return p.Client != "" }

// Count counts one admitted look-up. The Gate itself counts the look-ups that it does not admit.
func (p *Pass) Count(outcome Outcome) {
	if p.Verdict == Admit {
		p.count(outcome, 1)
	}
}

func (p *Pass) count(outcome Outcome, lookups int) {
	if p.member == nil {
		return
	}
	p.outcome = outcome
	p.member.account.countersAt(p.front)[outcome].Add(uint64(lookups))
	if bill := p.member.bill; bill != nil {
		bill[p.front.protocolIndex][outcome].Add(uint64(lookups))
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
	Client  string // the client's name, or "" for a stranger
	Rate    int    // the rate that applies to the asker, or 0

	member *member // nil if nothing is counted
}

// Identify is the first half of Admit. It changes nothing, so a front may still hand the request to another.
func (g *Gate) Identify(asker netip.Addr) Identity {
	if g == nil {
		return Identity{}
	}
	current := g.members.Load()
	if current.closed {
		return Identity{Verdict: Drop}
	}
	at := current.find(asker)
	if at == nobody {
		return Identity{Verdict: g.strangers.Verdict, Rate: g.strangers.Rate, member: &current.others}
	}
	client := &current.clients[at]
	return Identity{Client: client.Name, Rate: client.Rate, member: &current.named[at]}
}

// Charge is the second half of Admit.
func (g *Gate) Charge(who Identity, r Request) Pass {
	pass := Pass{Verdict: who.Verdict, Client: who.Client, Rate: who.Rate}
	if who.member == nil || r.Lookups == 0 {
		return pass
	}
	pass.member, pass.front, pass.asker = who.member, r.Front, r.Asker
	who.member.meter.asked[r.Front.protocolIndex].Add(uint64(r.Lookups))
	if !pass.Named() {
		g.allowances.busiest.count(r.Asker, uint64(r.Lookups))
	}
	switch {
	case r.Excess:
		pass.RetryAfter = time.Second
	case pass.Rate == 0 || pass.Verdict == Drop:
	case pass.Named():
		pass.RetryAfter = who.member.allowance.take(r.Lookups, pass.Rate, Now())
	case !r.Proven:
		pass.RetryAfter, pass.Slip = g.allowances.strangers.Take(r.Asker, r.Lookups, pass.Rate, Now())
	}
	if pass.RetryAfter > 0 {
		pass.Verdict = OverRate
		pass.count(Limited, r.Lookups)
		who.member.meter.limited.Add(uint64(r.Lookups))
	} else if pass.Verdict != Admit {
		pass.count(Refused, r.Lookups)
	}
	return pass
}

// Status is a client, and what it asks.
type Status struct {
	Client
	Verdict Verdict // what it gets within its rate
	Counts  Counts  // in all server blocks, since the process started
	Traffic Traffic // in this server block
}

// Status returns each client in the order of the names, and then the strangers under the name Others.
// Take the time from Now.
func (g *Gate) Status(now time.Duration) []Status {
	if g == nil {
		return nil
	}
	g.allowances.Lock()
	defer g.allowances.Unlock()
	current := g.members.Load()
	all := make([]Status, 0, len(current.clients)+1)
	for at := range current.clients {
		all = append(all, g.statusAt(current, at, now))
	}
	return append(all, g.statusAt(current, nobody, now))
}

// StatusOf returns the Status of the named client, or that of the strangers if there is no such client.
func (g *Gate) StatusOf(name string, now time.Duration) Status {
	if g == nil {
		return Status{}
	}
	g.allowances.Lock()
	defer g.allowances.Unlock()
	current := g.members.Load()
	return g.statusAt(current, current.placeOf(name), now)
}

func (g *Gate) statusAt(current *members, at int, now time.Duration) Status {
	status, m := Status{Client: Client{Others, g.strangers.Rate}, Verdict: g.strangers.Verdict}, &current.others
	if at != nobody {
		status, m = Status{Client: current.clients[at]}, &current.named[at]
	}
	status.Counts, status.Traffic = m.account.total(), m.meter.traffic(g.allowances.present(now))
	return status
}

// Has reports whether a client has that name.
func (g *Gate) Has(name string) bool { return g != nil && g.members.Load().placeOf(name) != nobody }
