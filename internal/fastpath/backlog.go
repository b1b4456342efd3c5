package fastpath

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/dialtree/dialtree/internal/dnswire"
)

const (
	// maxWaiting bounds the queries that wait in all queues of a backlog. A queue grows only while it is
	// shorter than the room that is left. So one zone gets at most half, and there is always room for another.
	maxWaiting = 16384
	// strangersShare divides that room for strangers, so that a flood of them leaves some for named clients.
	strangersShare = 3
	// longQueue is the length from which the newest query goes first. In order of arrival, an overloaded
	// server would answer only queries whose senders have given up.
	longQueue = 256
)

// A backlog holds the queries that wait for the plugin chain. Each zone has a queue, and the queues take turns.
type backlog struct {
	zones    zoneTable[queue]
	unserved queue // for names outside all zones, and for malformed packets

	mu      sync.Mutex
	changed sync.Cond
	turns   []*queue // the queues that are not empty
	turn    int      // an index into turns
	waiting int
	closed  bool
	scratch [dnswire.MaxNameOctets]byte
}

// A queue holds the waiting queries of one zone.
type queue struct {
	waiting     []*datagram // guarded by the backlog's mu
	maxUnderWay int32       // 0 for no limit
	underWay    atomic.Int32
}

// newBacklog takes each zone's limit on the queries under way.
func newBacklog(zones map[string]int) *backlog {
	b := new(backlog)
	b.changed.L = &b.mu
	for name, limit := range zones {
		b.zones.add(name, &queue{maxUnderWay: int32(limit)})
	}
	return b
}

// An admission is what has become of a query that was to be queued.
type admission uint8

const (
	inShortQueue admission = iota
	inLongQueue
	noRoom
)

// add queues a copy of packet. It calls newSender only if there is room,
// because under a flood the cost of a drop decides how much of the core is left for answers.
func (b *backlog) add(packet []byte, fromStranger bool, newSender func() sender) admission {
	b.mu.Lock()
	defer b.mu.Unlock()
	q := b.queueFor(packet)
	room := maxWaiting - b.waiting
	if fromStranger {
		room /= strangersShare
	}
	if len(q.waiting) >= room || b.closed {
		return noRoom
	}
	if len(q.waiting) == 0 {
		b.turns = append(b.turns, q)
	}
	q.waiting = append(q.waiting, &datagram{packet: slices.Clone(packet), queue: q, sender: newSender()})
	b.waiting++
	b.changed.Signal()
	if len(q.waiting) > longQueue {
		return inLongQueue
	}
	return inShortQueue
}

func (b *backlog) queueFor(packet []byte) *queue {
	question := packet[min(dnswire.HeaderSize, len(packet)):]
	if length := dnswire.NameLength(question); length > 0 {
		if q := b.zones.find(question[:length], &b.scratch); q != nil {
			return q
		}
	}
	return &b.unserved
}

// next waits for a query that may start. It returns nil once the backlog is closed and empty.
func (b *backlog) next() *datagram {
	b.mu.Lock()
	defer b.mu.Unlock()
	for !b.closed || b.waiting > 0 {
		for range b.turns {
			b.turn = (b.turn + 1) % len(b.turns)
			q := b.turns[b.turn]
			if q.maxUnderWay > 0 && q.underWay.Load() >= q.maxUnderWay {
				continue
			}
			d := q.take()
			b.waiting--
			if len(q.waiting) == 0 {
				b.turns = slices.Delete(b.turns, b.turn, b.turn+1)
				b.turn-- // The following queue has moved into this place.
			}
			return d
		}
		b.changed.Wait()
	}
	return nil
}

func (q *queue) take() *datagram {
	last := len(q.waiting) - 1
	if len(q.waiting) > longQueue {
		newest := q.waiting[last]
		q.waiting[last] = nil
		q.waiting = q.waiting[:last]
		return newest
	}
	oldest := q.waiting[0]
	q.waiting = slices.Delete(q.waiting, 0, 1)
	return oldest
}

// begin counts a query of q as under way, until end.
func (b *backlog) begin(q *queue) { q.underWay.Add(1) }

func (b *backlog) end(q *queue) {
	if q.underWay.Add(-1) == q.maxUnderWay-1 {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.changed.Signal()
	}
}

// close refuses further queries. Queries that are already queued are still handed out.
func (b *backlog) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closed = true
	b.changed.Signal()
}
