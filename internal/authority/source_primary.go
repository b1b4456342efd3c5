package authority

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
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

// A primarySource is the source of a secondary: it transfers the zone from its primaries.
// It goes on through every reload, since it never has to read its copy again.
type primarySource struct {
	input *input
	// connect returns the client for a configuration. Tests replace it.
	connect   func(*Config) primaries
	primaries atomic.Pointer[primaries]
	notified  wakeup
	expires   atomic.Pointer[time.Time] // the copy's expiry, for other goroutines

	// After the first load, only follow touches these.
	loaded    bool
	copy      zoneCopy
	stateFile *stateFile
	saved     *state.CheckpointedCopy // nil without a state file
}

// primaries is what a primarySource needs of a secondary.Client.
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

func newPrimaryInput() *input {
	in := newInput("primary", 0)
	in.source = &primarySource{input: in, connect: func(c *Config) primaries { return c.client() }, notified: newWakeup()}
	return in
}

func (c *Config) client() *secondary.Client {
	return &secondary.Client{
		Origin: c.Origin, Suffix: c.Suffix, Primaries: c.Primaries, Key: c.Key, Limit: c.TransferLimit,
	}
}

// useStateFile has the copy kept in the plan's state file from now on.
func (r *primarySource) useStateFile(plan *Plan) {
	if r.stateFile == plan.stateFile {
		return
	}
	r.stateFile, r.saved, r.copy.stored = plan.stateFile, nil, false
	if r.stateFile != nil {
		r.saved = r.stateFile.Copy(transferredCopy).WithCheckpoint(plan.config.Origin, plan.zone.log)
	}
}

// load takes the zone from the state file, or else from the master file if that exists.
func (r *primarySource) load(ctx context.Context, plan *Plan) (*proposal, error) {
	if r.loaded {
		return nil, nil
	}
	r.loaded = true
	r.useStateFile(plan)
	if r.saved != nil {
		layer, err := plan.config.client().Restore(r.saved)
		if err != nil {
			return nil, fmt.Errorf("%s: %w; move the file away to transfer the zone afresh", plan.config.StatePath(), err)
		}
		r.copy = zoneCopy{layer: layer, stored: layer != nil, confirmed: r.stateFile.Confirmed()}
	}
	if _, err := os.Stat(plan.config.File); r.copy.layer == nil && !errors.Is(err, fs.ErrNotExist) {
		seed := load.Source[*zone.Layer]{Read: plan.config.readMaster, Log: plan.zone.log}
		if err := seed.Load(ctx); err != nil {
			return nil, err
		}
		r.copy = zoneCopy{layer: seed.Value, seeded: true, confirmed: time.Now()}
	}
	if r.copy.layer == nil || time.Now().After(r.copy.expiry()) {
		return nil, nil
	}
	r.expires.Store(new(r.copy.expiry()))
	s, c := r.input.slots[0], &content{layer: r.copy.layer}
	if plan.isStart && r.copy.stored {
		s.restore(c, s.settings)
		return nil, nil
	}
	return &proposal{input: r.input, parts: []*part{{slot: s, next: c}}, by: "the zone's own copy"}, nil
}

func (r *primarySource) edited(*Plan) func(context.Context) (*proposal, error) { return nil }

// follow keeps the timers of RFC 1034 §4.3.5.
func (r *primarySource) follow(ctx context.Context, plan *Plan) {
	r.primaries.Store(new(r.connect(&plan.config)))
	r.useStateFile(plan)
	if r.copy.layer != nil {
		r.copy.layer = r.copy.layer.WithSuffix(plan.config.Suffix)
	}
	backoff := firstRetry
	for {
		err := r.refreshBeforeExpiry(ctx, plan)
		if ctx.Err() != nil {
			return
		}
		r.input.setFault(err)
		serving := plan.zone.Snapshot() != nil
		wait := backoff
		if err == nil {
			wait = r.copy.timers().Refresh
			backoff = firstRetry
		} else {
			plan.zone.fail(plan.config.Origin, err)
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
func (r *primarySource) refreshBeforeExpiry(ctx context.Context, plan *Plan) error {
	serving := plan.zone.Snapshot()
	if serving == nil {
		return r.refresh(ctx, plan)
	}
	expired := make(chan struct{})
	expire := func() {
		defer close(expired)
		plan.setExpired(serving, true)
	}
	expiry := r.copy.expiry()
	timer := time.AfterFunc(max(time.Until(expiry), secondary.MinInterval), expire)
	err := r.refresh(ctx, plan)
	if !timer.Stop() {
		<-expired
	} else if err != nil && !time.Now().Before(expiry) {
		expire()
	}
	if err == nil {
		plan.setExpired(serving, false) // A primary has vouched for it, if late.
	}
	return err
}

// setExpired stops or resumes serving s, unless a newer snapshot has come meanwhile.
func (plan *Plan) setExpired(s *zone.Snapshot, expired bool) {
	changed := false
	plan.zone.publish(func(v *version) {
		changed = v.snapshot == s && v.expired != expired
		if changed {
			v.expired = expired
			plan.noteExpiry(v)
		}
	})
	if changed && expired {
		plan.zone.log.Error(plan.config.Origin + ": the zone has expired, and is not served until a primary answers")
	}
}

func (r *primarySource) refresh(ctx context.Context, plan *Plan) error {
	have := r.copy.layer
	if r.copy.seeded || plan.zone.Snapshot() == nil {
		have = nil // An expired copy is discarded, whatever its serial.
	}
	fetched, err := (*r.primaries.Load()).Refresh(ctx, have)
	if err != nil {
		return fmt.Errorf("transfer failed %s", logs.Printable(err.Error()))
	}
	changed := fetched.Layer != r.copy.layer
	if !changed && fetched.Confirmed.Before(r.copy.confirmed) {
		fetched.Confirmed = r.copy.confirmed // An older copy of the same version does not age ours (RFC 7314 §4).
	}
	r.copy = zoneCopy{layer: fetched.Layer, stored: r.copy.stored, confirmed: fetched.Confirmed}
	r.expires.Store(new(r.copy.expiry()))
	if !changed {
		r.save(plan, fetched, false)
		return nil // If the zone has expired meanwhile, the caller serves it again.
	}
	plan.zone.propose(r.proposalOf(plan, fetched))
	if len(plan.config.Primaries) > 1 {
		r.notified.signal() // The quickest primary need not have been the newest.
	}
	if fetched.Deltas == nil {
		debug.FreeOSMemory()
	}
	return nil
}

func (r *primarySource) proposalOf(plan *Plan, fetched secondary.Version) *proposal {
	kind, next := "AXFR", &part{slot: r.input.slots[0], next: &content{layer: fetched.Layer}}
	if fetched.Deltas != nil {
		kind, next.names = "IXFR", ownersIn(fetched.Deltas)
	}
	p := &proposal{input: r.input, parts: []*part{next}, by: fmt.Sprint(fetched.From), frequent: true,
		deltas: fetched.Deltas}
	// The copy is saved after the increments, so that a kill between the two leaves no gap in the history.
	p.whenAccepted = func() {
		r.save(plan, fetched, true)
		plan.zone.log.Info(fmt.Sprintf("%s: serial %d came by %s from %s",
			plan.config.Origin, fetched.Layer.SOA().Serial(), kind, fetched.From))
	}
	return p
}

// ownersIn returns each name that the deltas touch, once.
func ownersIn(deltas []zone.Delta) []string {
	owners := make(map[string]bool)
	for _, delta := range deltas {
		for _, record := range slices.Concat(delta.Removed, delta.Added, []zone.Record{delta.To}) {
			owners[record.Owner] = true
		}
	}
	return slices.Collect(maps.Keys(owners))
}

// save only logs a failure: the primary has the data, and we serve it all the same.
func (r *primarySource) save(plan *Plan, fetched secondary.Version, changed bool) {
	if r.stateFile == nil {
		return
	}
	var err error
	if changed || !r.copy.stored {
		err = secondary.Save(r.saved.Copy, fetched, !r.copy.stored)
	}
	r.copy.stored = err == nil
	if r.copy.stored {
		plan.config.client().Checkpoint(r.saved, fetched.Layer)
		err = r.stateFile.Confirm(r.copy.confirmed)
	}
	if err != nil {
		plan.zone.log.Error(fmt.Sprintf("%s: cannot store the transferred zone: %v", plan.config.Origin, err))
	}
}

func (r *primarySource) describe(*slot, *SourceReport) {}

func (r *primarySource) close() {}

// primarySource returns nil unless the plan is a secondary's.
func (plan *Plan) primarySource() *primarySource {
	if !plan.config.isSecondary() {
		return nil
	}
	source, _ := plan.inputOf(plan.master).source.(*primarySource)
	return source
}

// Notify takes a NOTIFY (RFC 1996), and reports whether it is from one of the zone's primaries.
func (z *Zone) Notify(from netip.Addr) bool {
	plan := z.runningPlan()
	if !slices.ContainsFunc(plan.config.Primaries, func(primary netip.AddrPort) bool { return primary.Addr() == from }) {
		return false
	}
	r := plan.primarySource()
	if client := r.primaries.Load(); client != nil {
		(*client).Notify(from)
	}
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
	if r := v.plan.primarySource(); r != nil {
		left = min(left, max(time.Until(*r.expires.Load()), 0))
	}
	return uint32(left / time.Second), true
}
