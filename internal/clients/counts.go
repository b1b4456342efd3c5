package clients

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
)

// Outcome is how a look-up has ended.
type Outcome uint8

// The outcomes.
const (
	Found    Outcome = iota // The reply has records, or a referral.
	NotFound                // There is no such number, or it has nothing of the kind asked for.
	Refused                 // The asker may not ask, or not about that.
	Limited                 // The asker is over its rate.
	Failed                  // The request was faulty, or no usable reply could be given.
)

// Outcomes names each Outcome, as the metric does.
var Outcomes = [...]string{"found", "not_found", "refused", "limited", "failed"}

// Counts is a number of look-ups for each Outcome.
type Counts [len(Outcomes)]uint64

// Protocol is what a front speaks, as the metric names it.
type Protocol string

// The protocols.
const (
	DNS  Protocol = "dns"
	IRIS Protocol = "iris"
	HTTP Protocol = "http"
	SIP  Protocol = "sip"
)

// Protocols has each Protocol.
var Protocols = [...]Protocol{DNS, IRIS, HTTP, SIP}

// Front is one listener and its protocol.
type Front struct {
	Server   string // the listener's label in metrics, such as dns://:53
	Protocol Protocol

	index         int // the Front's place in each account
	protocolIndex int // its protocol's place in Protocols
}

type counters [len(Outcomes)]atomic.Uint64

// An account is the counters of one name.
type account struct {
	// byFront is replaced, never changed. It has nil for a front that the client has not used.
	byFront atomic.Pointer[[]*counters]
}

// ledger is all that the process has counted. It grows only with the names and listeners that are configured.
var ledger = struct {
	sync.Mutex
	fronts   []*Front
	accounts map[string]*account
}{accounts: map[string]*account{}}

// FrontOf returns the one Front for a listener and a protocol. It takes a lock, so keep the result.
func FrontOf(server string, protocol Protocol) *Front {
	ledger.Lock()
	defer ledger.Unlock()
	for _, front := range ledger.fronts {
		if front.Server == server && front.Protocol == protocol {
			return front
		}
	}
	front := &Front{Server: server, Protocol: protocol, index: len(ledger.fronts)}
	front.protocolIndex = slices.Index(Protocols[:], protocol)
	ledger.fronts = append(ledger.fronts, front)
	return front
}

func accountOf(name string) *account {
	ledger.Lock()
	defer ledger.Unlock()
	a := ledger.accounts[name]
	if a == nil {
		a = new(account)
		a.byFront.Store(new([]*counters))
		ledger.accounts[name] = a
	}
	return a
}

func (a *account) countersAt(front *Front) *counters {
	byFront := *a.byFront.Load()
	if front.index < len(byFront) && byFront[front.index] != nil {
		return byFront[front.index]
	}
	return a.open(front)
}

// open adds the counters for a front, unless another goroutine has just done so.
func (a *account) open(front *Front) *counters {
	ledger.Lock()
	defer ledger.Unlock()
	byFront := make([]*counters, len(ledger.fronts))
	copy(byFront, *a.byFront.Load())
	if byFront[front.index] == nil {
		byFront[front.index] = new(counters)
	}
	a.byFront.Store(&byFront)
	return byFront[front.index]
}

// Usage is what one client has asked through one front since the process started.
type Usage struct {
	Client string
	Front  *Front
	Counts Counts
}

// Usages returns the counts of each client at each front that it has used, in the order of the names.
// A client that has been removed stays, since its last look-ups are still to be billed.
func Usages() []Usage {
	ledger.Lock()
	accounts, fronts := maps.Clone(ledger.accounts), ledger.fronts
	ledger.Unlock()
	var usages []Usage
	for name, a := range accounts {
		byFront := *a.byFront.Load()
		for i, live := range byFront[:min(len(byFront), len(fronts))] {
			if live != nil {
				usages = append(usages, Usage{name, fronts[i], live.read()})
			}
		}
	}
	slices.SortStableFunc(usages, func(a, b Usage) int { return cmp.Compare(a.Client, b.Client) })
	return usages
}

func (c *counters) read() (counts Counts) {
	for outcome := range c {
		counts[outcome] = c[outcome].Load()
	}
	return counts
}

// total adds the counts of all fronts up.
func (a *account) total() (sum Counts) {
	for _, live := range *a.byFront.Load() {
		if live == nil {
			continue
		}
		for outcome, count := range live.read() {
			sum[outcome] += count
		}
	}
	return sum
}
