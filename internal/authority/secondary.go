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

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/secondary"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/zone"
)

// A secondaryRole keeps a copy of a zone that it transfers from its primaries.
type secondaryRole struct {
	setup
	primaries     primaries
	storedUpdates *zone.Layer    // These are updates that the state file has from a time as a primary.
	previous      *secondaryRole // It is the one to go on from, until takeOver.

	saved    *state.ImagedCopy // It is nil without a state file.
	copy     zoneCopy          // After takeOver, only follow touches it.
	notified wakeup
	failing  atomic.Bool
	expires  atomic.Pointer[time.Time] // It is the copy's expiry, for other goroutines.
}

// primaries is what a secondaryRole needs of a secondary.Client.
type primaries interface {
	Refresh(ctx context.Context, have *zone.Layer) (secondary.Version, error)
	Notify(from netip.Addr)
}

// A zoneCopy is the data that a secondary has.
type zoneCopy struct {
	layer     *zone.Layer // It is nil until there is any.
	seeded    bool        // The layer is from the master file, so no increment can build on it.
	stored    bool        // The state file holds the layer.
	confirmed time.Time   // A primary last vouched for the layer then.
}

const (
	// transferredCopy is the copy's name in the state file.
	transferredCopy = "transferred"

	// While there is no SOA to tell, the wait between two tries doubles from firstRetry to lastRetry.
	firstRetry = time.Second
	lastRetry  = time.Minute
	// afterNotify bounds the rate of refreshes, since anyone can forge a NOTIFY.
	afterNotify = 10 * time.Millisecond
)

func (c *zoneCopy) timers() secondary.Timers { return secondary.TimersOf(c.layer) }

func (c *zoneCopy) expiry() time.Time { return c.confirmed.Add(c.timers().Expire) }

func newSecondary(s setup, storedUpdates *zone.Layer) *secondaryRole {
	return &secondaryRole{setup: s, primaries: s.config.client(), storedUpdates: storedUpdates, notified: newWakeup()}
}

func (c *Config) client() *secondary.Client {
	return &secondary.Client{
		Origin: c.Origin, Suffix: c.Suffix, Primaries: c.Primaries, Key: c.Key, Limit: c.TransferLimit,
	}
}

func (r *secondaryRole) prepare(ctx context.Context, previous role) error {
	if r.stateFile != nil {
		image := r.config.images(r.zone.log).File(transferredImage, r.config.Origin)
		r.saved = r.stateFile.Copy(transferredCopy).WithImage(image)
	}
	r.previous, _ = previous.(*secondaryRole)
	if r.previous == nil {
		if err := r.loadCopy(ctx); err != nil {
			return err
		}
	}
	return r.refuseUpdates(r.storedUpdates)
}

// loadCopy takes the copy from the state file, or else from the master file if that exists.
func (r *secondaryRole) loadCopy(ctx context.Context) error {
	if r.stateFile != nil {
		layer, err := r.config.client().Restore(r.saved)
		if err != nil {
			return fmt.Errorf("%s: %w; move the file away to transfer the zone afresh", r.config.statePath(), err)
		}
		r.copy = zoneCopy{layer: layer, stored: layer != nil, confirmed: r.stateFile.Confirmed()}
	}
	if _, err := os.Stat(r.config.File); r.copy.layer != nil || errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	seed := watchMaster(r.config, r.zone.log)
	err := seed.Load(ctx)
	r.copy = zoneCopy{layer: seed.Value(), seeded: true, confirmed: time.Now()}
	return err
}

func (r *secondaryRole) takeOver() func(*version) change {
	if previous := r.previous; previous != nil {
		r.previous = nil
		r.copy = previous.copy
		r.copy.stored = r.copy.stored && previous.stateFile == r.stateFile
		if r.copy.layer != nil {
			r.copy.layer = r.copy.layer.WithSuffix(r.config.Suffix)
		}
	}
	if r.copy.layer != nil {
		r.expires.Store(new(r.copy.expiry()))
	}
	if r.stateFile == nil {
		r.zone.log.Warning(r.config.Origin + ": the transferred zone is not kept across a restart; add `state DIR`")
	}
	return func(v *version) change {
		v.expired = r.copy.layer == nil || time.Now().After(r.copy.expiry())
		switch {
		case v.expired:
			return change{kind: nothingNew}
		case v.snapshot != nil && v.snapshot.Master() == r.copy.layer:
			return change{kind: sameRecords}
		}
		v.snapshot, v.fingerprint = zone.New(r.copy.layer, nil, nil), 0 // A copy has no files behind it.
		return change{kind: newRecords}
	}
}

// follow keeps the timers of RFC 1034 §4.3.5.
func (r *secondaryRole) follow(ctx context.Context) {
	backoff := firstRetry
	for {
		err := r.refreshBeforeExpiry(ctx)
		if ctx.Err() != nil {
			return
		}
		r.failing.Store(err != nil)
		serving := r.zone.Snapshot() != nil
		wait := backoff
		if err == nil {
			wait = r.copy.timers().Refresh
			backoff = firstRetry
		} else {
			r.zone.fail(r.config.Origin, err)
			backoff = min(2*backoff, lastRetry)
			if serving && !r.copy.seeded {
				wait = r.copy.timers().Retry
			}
		}
		if serving {
			wait = min(wait, time.Until(r.copy.expiry()))
		}
		select {
		case <-ctx.Done():
			return
		case <-r.notified:
			load.Sleep(ctx, afterNotify)
		case <-time.After(wait):
		}
	}
}

// refreshBeforeExpiry lets the zone expire on time even while a transfer hangs.
func (r *secondaryRole) refreshBeforeExpiry(ctx context.Context) error {
	serving := r.zone.Snapshot()
	if serving == nil {
		return r.refresh(ctx)
	}
	expired := make(chan struct{})
	expire := func() {
		defer close(expired)
		r.setExpired(serving, true)
	}
	expiry := r.copy.expiry()
	timer := time.AfterFunc(max(time.Until(expiry), secondary.MinInterval), expire)
	err := r.refresh(ctx)
	if !timer.Stop() {
		<-expired
	} else if err != nil && !time.Now().Before(expiry) {
		expire()
	}
	if err == nil {
		r.setExpired(serving, false) // A primary has vouched for it, if late.
	}
	return err
}

// setExpired stops or resumes serving s, unless a newer snapshot has come meanwhile.
func (r *secondaryRole) setExpired(s *zone.Snapshot, expired bool) {
	r.zone.publish(func(v *version) change {
		if v.snapshot != s {
			return change{kind: nothingNew}
		}
		if expired && !v.expired {
			r.zone.log.Error(r.config.Origin + ": the zone has expired, and is not served until a primary answers")
		}
		v.expired = expired
		return change{kind: nothingNew}
	})
}

func (r *secondaryRole) refresh(ctx context.Context) error {
	have := r.copy.layer
	if r.copy.seeded || r.zone.Snapshot() == nil {
		have = nil // An expired copy is discarded, whatever its serial.
	}
	fetched, err := r.primaries.Refresh(ctx, have)
	if err != nil {
		return fmt.Errorf("transfer failed %s", logs.Printable(err.Error()))
	}
	changed := fetched.Layer != r.copy.layer
	if !changed && fetched.Confirmed.Before(r.copy.confirmed) {
		fetched.Confirmed = r.copy.confirmed // An older copy of the same version does not age ours (RFC 7314 §4).
	}
	r.copy = zoneCopy{layer: fetched.Layer, stored: r.copy.stored, confirmed: fetched.Confirmed}
	r.expires.Store(new(r.copy.expiry()))
	deltasStored := changed && r.saveHistory(fetched)
	r.save(fetched, changed)
	if !changed {
		return nil // If the zone has expired meanwhile, the caller serves it again.
	}
	kind := "AXFR"
	if fetched.Deltas != nil {
		kind = "IXFR"
	}
	serial := fetched.Layer.SOA().Serial()
	r.zone.log.Info(fmt.Sprintf("%s: serial %d came by %s from %s", r.config.Origin, serial, kind, fetched.From))
	announce := r.zone.publish(func(v *version) change {
		v.snapshot, v.expired = zone.New(fetched.Layer, nil, nil), false
		return change{kind: newRecords, deltas: fetched.Deltas, stored: deltasStored}
	})
	announce()
	if len(r.config.Primaries) > 1 {
		r.notified.signal() // The quickest primary need not have been the newest.
	}
	if fetched.Deltas == nil {
		debug.FreeOSMemory()
	}
	return nil
}

// saveHistory runs before the copy is saved, so that a kill between the two leaves no gap.
// It reports whether it has dealt with the version's deltas.
func (r *secondaryRole) saveHistory(fetched secondary.Version) bool {
	if r.stateFile == nil || !r.config.ServesTransfers {
		return false
	}
	v := r.zone.current.Load()
	switch {
	case fetched.Deltas != nil && !v.reused:
		r.noteHistoryFailure(r.stateFile.EditHistory(r.historyEdit(fetched.Deltas, v.fingerprint)))
		return true
	case v.snapshot == nil || !zone.SerialAfter(fetched.Layer.SOA().Serial(), v.snapshot.Serial()):
		r.noteHistoryFailure(r.stateFile.CutHistory(0)) // Its serials may now name other contents.
	}
	return false
}

// save only logs a failure: the primary has the data, and we serve it all the same.
func (r *secondaryRole) save(fetched secondary.Version, changed bool) {
	if r.stateFile == nil {
		return
	}
	var err error
	if changed || !r.copy.stored {
		err = secondary.Save(r.saved.Copy, fetched, !r.copy.stored)
	}
	r.copy.stored = err == nil
	if r.copy.stored {
		r.config.client().Checkpoint(r.saved, fetched.Layer)
		err = r.stateFile.Confirm(r.copy.confirmed)
	}
	if err != nil {
		r.zone.log.Error(fmt.Sprintf("%s: cannot store the transferred zone: %v", r.config.Origin, err))
	}
}

func (r *secondaryRole) close(role) {}

func (r *secondaryRole) report(status *Status) { status.Stale = r.failing.Load() }

// Notify takes a NOTIFY (RFC 1996), and reports whether it is from one of the zone's primaries.
func (z *Zone) Notify(from netip.Addr) bool {
	r, ok := z.runningPlan().role.(*secondaryRole)
	if !ok || !slices.ContainsFunc(r.config.Primaries, func(primary netip.AddrPort) bool {
		return primary.Addr() == from
	}) {
		return false
	}
	r.primaries.Notify(from)
	r.notified.signal()
	return true
}

// Expire returns the value of the EDNS EXPIRE option (RFC 7314 §3): the seconds for which a
// secondary may serve what it gets now. It reports false while the zone has no data.
func (z *Zone) Expire() (seconds uint32, ok bool) {
	v := z.current.Load()
	if v.served() == nil || v.plan == nil {
		return 0, false
	}
	left := secondary.TimersOf(v.snapshot.Master()).Expire
	if r, isSecondary := v.plan.role.(*secondaryRole); isSecondary {
		left = min(left, max(time.Until(*r.expires.Load()), 0))
	}
	return uint32(left / time.Second), true
}
