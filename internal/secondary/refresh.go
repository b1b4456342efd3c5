package secondary

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/dialtree/dialtree/internal/zone"
)

// This file decides which primary is asked when. A primary that is silent must delay no
// other, and yet a large zone should not be fetched from two at once.

const (
	// headStart is how long a primary may be silent before the next one is asked too.
	headStart = 200 * time.Millisecond
	// stallTime is how long a transfer may be silent before another may begin beside it.
	stallTime = 2 * time.Second
	// askAgainAfter is the pause before a primary that could not be reached is tried again,
	// while the refresh waits for another.
	askAgainAfter = 3 * time.Second
	// maxGrace is the longest wait for further primaries once one has found our copy current.
	maxGrace = 10 * time.Second
	// tick is how often a refresh looks at the clock and for a NOTIFY.
	tick = 20 * time.Millisecond
)

// errBusy ends a transfer at its first record, because another is bringing the zone already.
var errBusy = errors.New("another primary is sending the zone")

// primaryMemory is what a Client remembers of its primaries from one refresh to the next.
type primaryMemory struct {
	mu       sync.Mutex
	notified map[netip.Addr]bool
	answered netip.AddrPort // the primary that gave the last result
}

// Notify notes a NOTIFY, so that the primaries at that address are asked ahead of the others
// (RFC 1996 §3.11). It may be called during a Refresh, which then asks them at once.
func (c *Client) Notify(from netip.Addr) {
	c.known.mu.Lock()
	defer c.known.mu.Unlock()
	if c.known.notified == nil {
		c.known.notified = make(map[netip.Addr]bool)
	}
	c.known.notified[from] = true
}

func (r *primaryMemory) takeNotified() map[netip.Addr]bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	notified := r.notified
	r.notified = nil
	return notified
}

// A refresh is one call of Client.Refresh.
type refresh struct {
	client   *Client
	have     *zone.Layer
	attempts []*attempt // one for each primary, in the order of asking
	finished chan *attempt
	current  Version // the best confirmation so far that have is current

	mu      sync.Mutex // makes it one step to test for a running transfer and to start one
	reading []*progress
}

// An attempt is the asking of one primary. While it runs, its result belongs to its goroutine.
type attempt struct {
	primary  netip.AddrPort
	due      bool // waiting to be started
	urgent   bool // the primary has sent NOTIFY, so it waits for no other's head start
	running  bool
	since    time.Time // when it started or ended
	progress *progress

	version Version
	err     error
}

// Refresh asks the primaries for a newer version than have, which may be nil, and returns the
// first that arrives. If there is none, the Version's Layer is have. Nothing is changed in place.
func (c *Client) Refresh(ctx context.Context, have *zone.Layer) (Version, error) {
	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithTimeout(ctx, transferTimeout)
	defer cancel()
	ticker := time.NewTicker(tick)
	defer ticker.Stop()

	r := c.newRefresh(have)
	var graceEnds time.Time
	for {
		r.heedNotify()
		for a := r.nextDue(); a != nil; a = r.nextDue() {
			a.due, a.urgent, a.running, a.since, a.progress = false, false, true, time.Now(), new(progress)
			running.Go(func() { r.run(ctx, a) })
		}
		select {
		case a := <-r.finished:
			a.running, a.since = false, time.Now()
			if a.err == nil && a.version.Layer != have {
				c.known.answered = a.primary
				return a.version, nil
			}
			if a.err == nil && graceEnds.IsZero() {
				c.known.answered = a.primary
				graceEnds = time.Now().Add(grace(have))
			}
			r.note(a)
		case <-ticker.C:
		}
		graceIsOver := !graceEnds.IsZero() && time.Now().After(graceEnds) && !r.isReading()
		if graceIsOver || !slices.ContainsFunc(r.attempts, (*attempt).isPending) {
			return r.outcome()
		}
		if ctx.Err() == nil {
			r.retryUnreachable()
		}
	}
}

func (c *Client) newRefresh(have *zone.Layer) *refresh {
	r := &refresh{client: c, have: have, finished: make(chan *attempt, len(c.Primaries))}
	for _, primary := range c.Primaries {
		a := &attempt{primary: primary, due: true}
		if primary == c.known.answered {
			r.attempts = slices.Insert(r.attempts, 0, a)
		} else {
			r.attempts = append(r.attempts, a)
		}
	}
	return r
}

// grace is short against the zone's timers, so that a silent primary cannot upset them.
func grace(have *zone.Layer) time.Duration {
	timers := TimersOf(have)
	return min(maxGrace, timers.Refresh/2, timers.Expire/4)
}

func (a *attempt) isPending() bool { return a.due || a.running }

func (r *refresh) heedNotify() {
	notified := r.client.known.takeNotified()
	for _, a := range r.attempts {
		if notified[a.primary.Addr()] {
			a.due, a.urgent = true, true
		}
	}
}

// nextDue returns an attempt that may start now, or nil.
func (r *refresh) nextDue() *attempt {
	if r.isReading() {
		return nil
	}
	var first *attempt
	hasHeadStart := false
	for _, a := range r.attempts {
		switch {
		case a.running:
			hasHeadStart = hasHeadStart || time.Since(a.since) < headStart
		case a.urgent:
			return a
		case a.due:
			first = cmp.Or(first, a)
		}
	}
	if hasHeadStart {
		return nil
	}
	return first
}

func (r *refresh) run(ctx context.Context, a *attempt) {
	watch := a.progress
	watch.mayRead = func() bool { return r.beginReading(watch) }
	a.version, a.err = r.client.refreshFrom(ctx, a.primary, r.have, watch)
	a.version.From = a.primary
	r.mu.Lock()
	r.reading = slices.DeleteFunc(r.reading, func(other *progress) bool { return other == watch })
	r.mu.Unlock()
	r.finished <- a
}

// beginReading reports whether a transfer may go on past its first record.
func (r *refresh) beginReading(watch *progress) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if slices.Contains(r.reading, watch) {
		return true // It is the AXFR after an IXFR that did not fit.
	}
	if slices.ContainsFunc(r.reading, (*progress).isMoving) {
		return false
	}
	r.reading = append(r.reading, watch)
	return true
}

func (r *refresh) isReading() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.ContainsFunc(r.reading, (*progress).isMoving)
}

// note takes the result of an attempt that has brought nothing new.
func (r *refresh) note(a *attempt) {
	switch {
	case errors.Is(a.err, errBusy):
		a.due = true
	case a.err == nil && !a.version.Confirmed.Before(r.current.Confirmed):
		r.current = a.version
	}
}

// retryUnreachable keeps a primary that was down for a moment from having to wait out a silent one.
func (r *refresh) retryUnreachable() {
	for _, a := range r.attempts {
		if !a.isPending() && isUnreachable(a.err) && time.Since(a.since) > askAgainAfter && r.awaitsFirstAnswer() {
			a.due = true
		}
	}
}

// awaitsFirstAnswer reports whether a primary has accepted the connection, and sent nothing yet.
// An attempt that is still connecting does not count, or two dead primaries would take turns for ever.
func (r *refresh) awaitsFirstAnswer() bool {
	return slices.ContainsFunc(r.attempts, func(a *attempt) bool { return a.running && a.progress.isWaiting() })
}

func (r *refresh) outcome() (Version, error) {
	if r.current.Layer != nil {
		return r.current, nil
	}
	var failures []error
	for _, a := range r.attempts {
		failures = append(failures, fmt.Errorf("from %s: %w", a.primary, a.err))
	}
	return Version{}, errors.Join(failures...)
}
