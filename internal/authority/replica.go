package authority

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"runtime/debug"
	"slices"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/secondary"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/zone"
)

// A replica is the state of a secondary zone. After Commit, only its worker touches the plain fields.
type replica struct {
	client    secondary.Client
	layer     *zone.Layer // may be nil
	seeded    bool        // layer is from the master file, so no increment can build on it
	stored    bool        // the store holds layer
	confirmed time.Time
	running   *replica // the one to go on from at Commit

	notified chan struct{}
	failing  atomic.Bool
}

const (
	transferredCopy = "transferred"

	firstRetry  = time.Second // while there is no SOA to tell; it doubles
	lastRetry   = time.Minute
	minInterval = time.Second
)

func (p *Plan) prepareReplica(ctx context.Context, running *Plan) (err error) {
	c := &p.config
	r := &replica{
		client:   secondary.Client{Origin: c.Origin, Suffix: c.Suffix, Primaries: c.Primaries, Key: c.Key, Limit: c.TransferLimit},
		notified: make(chan struct{}, 1),
	}
	p.replica = r
	if running.replica != nil {
		r.running = running.replica
		r.stored = running.store == p.store
		return nil
	}
	if p.store != nil {
		if r.layer, err = r.client.Restore(p.store.Copy(transferredCopy)); err != nil {
			return fmt.Errorf("%s: %w; move the file away to transfer the zone afresh", state.Path(c.StateDir, c.Origin), err)
		}
		r.stored, r.confirmed = r.layer != nil, p.store.Confirmed()
	}
	if _, err := os.Stat(c.File); r.layer != nil || errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	seed := newFileSource(c.Origin, c.File, p.zone.log, c.readMaster)
	err = seed.load(ctx)
	r.layer, r.seeded, r.confirmed = seed.loaded.Load().value, true, time.Now()
	return err
}

// commitReplica serves the copy at hand. The caller holds mu.
func (p *Plan) commitReplica() (announce func()) {
	z, r := p.zone, p.replica
	if old := r.running; old != nil {
		r.seeded, r.stored, r.confirmed, r.running = old.seeded, r.stored && old.stored, old.confirmed, nil
		if old.layer != nil {
			r.layer = old.layer.WithSuffix(p.config.Suffix)
		}
	}
	if r.layer == nil || time.Now().After(r.expiry()) {
		z.serving.Store(nil)
		return func() {}
	}
	if z.latest != nil && z.latest.Master() == r.layer {
		return p.wakeNotifier
	}
	return z.publish(p, zone.New(r.layer, nil, nil), change{})
}

func (r *replica) timers() (refresh, retry, expire time.Duration) {
	soa, _ := r.layer.SOA().RR().(*dns.SOA)
	interval := func(seconds uint32) time.Duration { return max(time.Duration(seconds)*time.Second, minInterval) }
	return interval(soa.Refresh), interval(soa.Retry), interval(soa.Expire)
}

func (r *replica) expiry() time.Time {
	_, _, expire := r.timers()
	return r.confirmed.Add(expire)
}

// followPrimaries keeps the timers of RFC 1034 §4.3.5.
func (p *Plan) followPrimaries(ctx context.Context) {
	r := p.replica
	for backoff := firstRetry; ; {
		err := p.refreshBeforeExpiry(ctx)
		if ctx.Err() != nil {
			return
		}
		r.failing.Store(err != nil)
		wait := backoff
		if err == nil {
			wait, _, _ = r.timers()
			backoff = firstRetry
		} else {
			p.zone.fail(p.config.Origin, err)
			if backoff = min(2*backoff, lastRetry); p.zone.Snapshot() != nil && !r.seeded {
				_, wait, _ = r.timers()
			}
		}
		if p.zone.Snapshot() != nil {
			wait = min(wait, time.Until(r.expiry()))
		}
		select {
		case <-ctx.Done():
			return
		case <-r.notified:
			load.Sleep(ctx, notifyGap/10) // anyone can forge a NOTIFY
		case <-time.After(wait):
		}
	}
}

// refreshBeforeExpiry lets the zone expire on time even while a transfer hangs.
func (p *Plan) refreshBeforeExpiry(ctx context.Context) error {
	z, r := p.zone, p.replica
	serving := z.Snapshot()
	if serving == nil {
		return p.refresh(ctx)
	}
	expired := make(chan struct{})
	expire := func() {
		defer close(expired)
		if z.serving.CompareAndSwap(serving, nil) {
			z.log.Error(p.config.Origin + ": the zone has expired, and is not served until a primary answers")
		}
	}
	expiry := r.expiry()
	timer := time.AfterFunc(max(time.Until(expiry), minInterval), expire)
	err := p.refresh(ctx)
	if !timer.Stop() {
		<-expired
	} else if err != nil && !time.Now().Before(expiry) {
		expire()
	}
	if err == nil {
		z.serving.CompareAndSwap(nil, serving)
	}
	return err
}

func (p *Plan) refresh(ctx context.Context) error {
	z, r := p.zone, p.replica
	have := r.layer
	if r.seeded || z.Snapshot() == nil { // an expired copy is discarded, whatever its serial
		have = nil
	}
	version, err := r.client.Refresh(ctx, have)
	if err != nil {
		return fmt.Errorf("transfer failed %s", load.Printable(err.Error()))
	}
	changed := version.Layer != r.layer
	r.layer, r.seeded, r.confirmed = version.Layer, false, time.Now()
	p.saveReplica(version, changed)
	if !changed {
		return nil // if it has expired meanwhile, the caller serves it again
	}
	kind := "AXFR"
	if version.Deltas != nil {
		kind = "IXFR"
	}
	z.log.Info(fmt.Sprintf("%s: serial %d came by %s from %s", p.config.Origin, r.layer.SOA().Serial(), kind, version.From))
	z.mu.Lock()
	announce := z.publish(p, zone.New(r.layer, nil, nil), change{deltas: version.Deltas})
	z.mu.Unlock()
	if announce(); version.Deltas == nil {
		debug.FreeOSMemory()
	}
	return nil
}

// saveReplica only logs a failure: the primary has the data, and we serve it all the same.
func (p *Plan) saveReplica(version secondary.Version, changed bool) {
	r := p.replica
	if p.store == nil {
		return
	}
	var err error
	if changed || !r.stored {
		err = secondary.Save(p.store.Copy(transferredCopy), version, !r.stored)
	}
	if r.stored = err == nil; r.stored {
		err = p.store.Confirm(r.confirmed)
	}
	if err != nil {
		p.zone.log.Error(fmt.Sprintf("%s: cannot store the transferred zone: %v", p.config.Origin, err))
	}
}

// Notify takes a NOTIFY (RFC 1996), and reports whether it is from one of the zone's primaries.
func (z *Zone) Notify(from netip.Addr) bool {
	p := z.plan.Load()
	if p == nil || !slices.ContainsFunc(p.config.Primaries, func(primary netip.AddrPort) bool { return primary.Addr() == from }) {
		return false
	}
	wake(p.replica.notified)
	return true
}
