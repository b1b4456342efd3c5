package authority

import (
	"context"
	"time"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/logs"
)

const (
	// notifyAfterStart lets the listeners come up before secondaries ask.
	notifyAfterStart = 500 * time.Millisecond
	// notifyGap makes one NOTIFY of a burst of updates.
	notifyGap = 100 * time.Millisecond
	// notifyRetries are further rounds, a notifyRetry apart, if a secondary does not answer.
	notifyRetries = 3
	notifyRetry   = 5 * time.Second
)

// A wakeup tells a worker that there is something to do. Several in a row count as one.
type wakeup chan struct{}

func newWakeup() wakeup { return make(wakeup, 1) }

func (w wakeup) signal() {
	select {
	case w <- struct{}{}:
	default:
	}
}

// A notifier tells one secondary of a zone's changes (RFC 1996). Each secondary has its own,
// so that one that is silent delays no other.
type notifier struct {
	zone     *Zone
	send     func() error
	changed  wakeup
	failures logs.Throttle
}

type notifiers []*notifier

func newNotifiers(z *Zone, senders []func() error) (all notifiers) {
	for _, send := range senders {
		all = append(all, &notifier{zone: z, send: send, changed: newWakeup()})
	}
	return all
}

// wake asks for a NOTIFY. It never waits.
func (all notifiers) wake() {
	for _, n := range all {
		n.changed.signal()
	}
}

// start runs the notifiers until ctx ends. Nobody waits for them, since a dead secondary takes seconds.
func (all notifiers) start(ctx context.Context) {
	for _, n := range all {
		go n.run(ctx)
	}
}

func (n *notifier) run(ctx context.Context) {
	var retry <-chan time.Time
	retriesLeft := 0
	for pause := notifyAfterStart; load.Sleep(ctx, pause); pause = notifyGap {
		select {
		case <-ctx.Done():
			return
		case <-n.changed:
			retriesLeft = notifyRetries
		case <-retry:
			retriesLeft--
		}
		retry = nil
		if n.zone.Snapshot() == nil {
			continue
		}
		err := n.send()
		if err != nil && retriesLeft > 0 {
			retry = time.After(notifyRetry)
		}
		if err != nil && n.failures.Admit(1, time.Minute) {
			n.zone.log.Warning(err.Error())
		}
	}
}
