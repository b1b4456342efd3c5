package authority

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync/atomic"
	"time"

	"github.com/dialtree/dialtree/internal/load"
)

// An awaitingRole is a primaryRole whose master file a signer has yet to write. Until then the
// zone serves what it served before, which at a first start is nothing.
type awaitingRole struct {
	primary *primaryRole
	arrived atomic.Bool
}

// awaitsFile reports whether the master file is missing, but may be expected.
func (c *Config) awaitsFile() bool {
	if !c.BesideSigner || c.isSecondary() || len(c.Tables)+len(c.Grants)+len(c.Branches) > 0 {
		return false // A signed zone can have none of these.
	}
	_, err := os.Stat(c.File)
	return errors.Is(err, fs.ErrNotExist)
}

const awaitedNotice = "the file does not exist yet; the zone is served once the sign plugin has written it"

func (r *awaitingRole) prepare(context.Context, role) error {
	r.primary.zone.log.Warning(fmt.Sprintf("%s: %s", r.primary.config.File, awaitedNotice))
	return nil
}

func (r *awaitingRole) takeOver() func(*version) change {
	return func(*version) change { return change{kind: nothingNew} }
}

func (r *awaitingRole) follow(ctx context.Context) {
	const look = 100 * time.Millisecond
	p := r.primary
	for pause := look; load.Sleep(ctx, pause); {
		if p.config.awaitsFile() {
			continue
		}
		if err := p.prepare(ctx, nil); err != nil {
			p.noteFailure(err)
			pause = cmp.Or(p.config.Reload, time.Minute)
			continue
		}
		r.arrived.Store(true)
		announce := p.zone.publish(p.takeOver())
		announce()
		p.follow(ctx)
		return
	}
}

func (r *awaitingRole) close(role) {} // It has no tables.

func (r *awaitingRole) report(status *Status) {
	if r.arrived.Load() {
		r.primary.report(status)
	} else {
		status.Stale = true
	}
}
