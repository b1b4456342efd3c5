package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"slices"
	"syscall"
	"time"

	"golang.org/x/net/ipv4"
)

const (
	window    = 128    // requests in flight at full load; any default socket buffer holds them
	burst     = 32     // requests in one write
	idCount   = 0xffff // IRIS-LWZ reserves the highest ID
	lostAfter = time.Second
)

// traffic is a stream of requests from one socket, each reply to which is checked.
//
// It sends a burst as one segmented write and polls for replies, so that one
// core can ask faster than any server answers on another.
type traffic struct {
	address string
	work    workload
	rate    float64 // requests a second whatever the replies do; 0 keeps window in flight
	timed   bool    // keep each latency
	gentle  bool    // sleep when idle, to share the core
}

// flood is a rate beyond what can be sent.
const flood = 1e9

// An outcome is what came of some traffic.
type outcome struct {
	sent, answered, wrong int
	late                  int // These are among the lost, since their replies came after lostAfter.
	longestWait           time.Duration
	elapsed               time.Duration
	latencies             []time.Duration // sorted
	firstWrong            []byte
}

func (o outcome) lost() int { return o.sent - o.answered - o.wrong }

func (o outcome) perSecond() float64 { return float64(o.answered) / o.elapsed.Seconds() }

// percentile is in microseconds.
func (o outcome) percentile(p float64) float64 {
	if len(o.latencies) == 0 {
		return math.NaN()
	}
	return float64(o.latencies[int(p/100*float64(len(o.latencies)-1))]) / 1e3
}

func (t traffic) runFor(d time.Duration) (outcome, error) {
	ctx, cancel := context.WithTimeout(context.Background(), d)
	defer cancel()
	return t.run(ctx)
}

// run sends until ctx ends. A wrong answer, or none at all, is an error.
func (t traffic) run(ctx context.Context) (outcome, error) {
	f, err := t.open()
	if err != nil {
		return outcome{}, err
	}
	defer f.conn.Close()
	for err == nil && ctx.Err() == nil {
		err = errors.Join(f.send(), f.receive())
	}
	for err == nil && f.inFlight > 0 {
		err = f.receive()
	}
	slices.Sort(f.latencies)
	return f.outcome, cmp.Or(err, f.fault())
}

// fault reports a wrong answer, or that there was none at all.
func (f *flow) fault() error {
	switch {
	case f.wrong > 0:
		return fmt.Errorf("%d wrong answers from %s, the first %q", f.wrong, f.address, f.firstWrong)
	case f.answered == 0:
		return fmt.Errorf("no answer from %s", f.address)
	}
	return nil
}

// A flow is traffic under way.
type flow struct {
	traffic
	outcome
	conn     *net.UDPConn
	batches  *ipv4.PacketConn
	random   *rand.Rand
	began    time.Time
	outgoing []byte
	incoming []ipv4.Message

	requests [idCount]request // by ID
	oldest   int              // the requests before this one are settled
	inFlight int
}

type request struct {
	index   int
	sentAt  time.Duration
	pending bool
	expired bool // It counts as lost, and no reply has come since.
}

func (t traffic) open() (*flow, error) {
	remote, err := net.ResolveUDPAddr("udp", t.address)
	if err != nil {
		return nil, err
	}
	conn, err := net.DialUDP("udp", nil, remote)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(conn.SetReadBuffer(4<<20),
		segmentWrites(conn, len(t.work.appendRequest(nil, 0, 0)))); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	// A new seed each time, or a run would find the last one's numbers in the CPU's cache.
	f := &flow{traffic: t, conn: conn, batches: ipv4.NewPacketConn(conn), random: rand.New(rand.NewPCG(rand.Uint64(), 0))}
	for range 2 * burst {
		f.incoming = append(f.incoming, ipv4.Message{Buffers: [][]byte{make([]byte, 1500)}})
	}
	f.began = time.Now()
	return f, nil
}

func (f *flow) due(now time.Duration) int {
	if f.rate > 0 {
		return int(min(burst, f.rate*now.Seconds()-float64(f.sent)))
	} else if f.inFlight+burst <= window {
		return burst
	}
	return 0
}

func (f *flow) send() error {
	now := time.Since(f.began)
	f.outgoing = f.outgoing[:0]
	for range f.due(now) {
		id, index := f.sent%idCount, f.work.pick(f.random)
		if !f.requests[id].pending {
			f.inFlight++
		}
		f.requests[id] = request{index: index, sentAt: now, pending: true}
		f.outgoing = f.work.appendRequest(f.outgoing, uint16(id), index)
		f.sent++
	}
	if len(f.outgoing) == 0 {
		return nil
	}
	_, err := f.conn.Write(f.outgoing)
	return err
}

func (f *flow) receive() error {
	count, err := f.batches.ReadBatch(f.incoming, dontWait)
	now := time.Since(f.began)
	if errors.Is(err, syscall.EAGAIN) {
		f.expire(now)
		if f.gentle {
			time.Sleep(time.Millisecond)
		}
		return nil
	} else if err != nil {
		return err
	}
	for _, message := range f.incoming[:count] {
		f.take(message.Buffers[0][:message.N], now)
	}
	return nil
}

func (f *flow) take(reply []byte, now time.Duration) {
	if len(reply) < minReply {
		return
	}
	r := &f.requests[f.work.id(reply)%idCount]
	if r.pending || r.expired {
		f.longestWait = max(f.longestWait, now-r.sentAt)
	}
	if r.expired {
		r.expired = false
		f.late++
	}
	if !r.pending {
		return
	}
	switch f.work.judge(reply, r.index) {
	case stray:
		return
	case wrong:
		f.wrong++
		if f.firstWrong == nil {
			f.firstWrong = slices.Clone(reply)
		}
	case right:
		f.answered++
		if f.timed {
			f.latencies = append(f.latencies, now-r.sentAt)
		}
	}
	r.pending, f.elapsed = false, now
	f.inFlight--
}

// expire gives up on old requests, so that a lost one does not narrow the window for good.
func (f *flow) expire(now time.Duration) {
	for f.oldest = max(f.oldest, f.sent-idCount); f.oldest < f.sent; f.oldest++ {
		if r := &f.requests[f.oldest%idCount]; r.pending {
			if now-r.sentAt < lostAfter {
				return
			}
			r.pending, r.expired = false, true
			f.inFlight--
		}
	}
}
