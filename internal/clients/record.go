package clients

import (
	"maps"
	"net/netip"
	"slices"
	"sync"

	"github.com/dialtree/dialtree/internal/e164"
)

// Records says where a Gate's look-ups are recorded, besides the metrics.
type Records struct {
	Logs []Log
	Bill *Bill // nil for none
}

// Log takes the look-ups of some clients.
type Log struct {
	Clients []string // empty for everybody; may include Others
	// Write must not wait, and must not keep the entry's slices.
	Write func(Entry)
}

// logsOf returns the logs that take the named client's look-ups.
func (r *Records) logsOf(name string) (logs []*Log) {
	for i, log := range r.Logs {
		if len(log.Clients) == 0 || slices.Contains(log.Clients, name) {
			logs = append(logs, &r.Logs[i])
		}
	}
	return logs
}

// Entry is one look-up for a Log.
type Entry struct {
	Client   string // Others for a stranger
	Asker    netip.Addr
	Protocol Protocol
	Outcome  Outcome
	Lookup
}

// Lookup is what was asked and answered, as far as the front knows it.
type Lookup struct {
	// Name is the domain name, or else what the request had in its place.
	Name string
	// Number and Tree may be left out if Name encodes them.
	Number e164.Number
	Tree   string
	Routes []string // URIs, best first

	// DNS gives these instead, so that a query allocates nothing.
	WireName []byte
	Type     uint16
	Reply    []byte // the whole message; nil if none is sent
}

// Logged reports whether Log would write anything, so that a front can spare making the Lookup.
func (p *Pass) Logged() bool { return p.member != nil && len(p.member.logs) > 0 }

// Log writes one look-up to the asker's logs, with the outcome that it has been counted under.
// A front calls it after Count, and also for each look-up that the Gate has turned away.
func (p *Pass) Log(lookup Lookup) {
	if !p.Logged() {
		return
	}
	entry := Entry{Client: p.member.name, Asker: p.asker, Protocol: p.front.Protocol, Outcome: p.outcome, Lookup: lookup}
	for _, log := range p.member.logs {
		log.Write(entry)
	}
}

// Bill counts the look-ups of the Gates that share it, by client, protocol and outcome.
// The metrics cannot do that job, since they mix the server blocks of one listener. The zero value is ready.
type Bill struct {
	mu      sync.Mutex
	clients map[string]*billCounters
}

type billCounters [len(Protocols)]counters

// BillItem is what a line of a Bill is about.
type BillItem struct {
	Client   string
	Protocol Protocol
	Outcome  Outcome
}

// BillLine is how many such look-ups there have been.
type BillLine struct {
	BillItem
	Count uint64
}

func (b *Bill) countersOf(name string) *billCounters {
	if b == nil {
		return nil
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.clients == nil {
		b.clients = map[string]*billCounters{}
	}
	if b.clients[name] == nil {
		b.clients[name] = new(billCounters)
	}
	return b.clients[name]
}

// Lines returns each count that is not 0, in the order of the clients' names. No count ever falls.
func (b *Bill) Lines() (lines []BillLine) {
	b.mu.Lock()
	clients := maps.Clone(b.clients)
	b.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(clients)) {
		for i, protocol := range Protocols {
			for outcome, count := range clients[name][i].read() {
				if count > 0 {
					lines = append(lines, BillLine{BillItem{name, protocol, Outcome(outcome)}, count})
				}
			}
		}
	}
	return lines
}
