package authority

import (
	"context"
	"strings"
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

// A notifier tells a zone's secondaries of its changes (RFC 1996).
type notifier struct {
	zone     *Zone
	send     func() error
	changed  wakeup
	failures logs.Throttle
}

func newNotifier(z *Zone, send func() error) *notifier {
	return &notifier{zone: z, send: send, changed: newWakeup()}
}

// wake asks for a NOTIFY. It never waits.
func (n *notifier) wake() { n.changed.signal() }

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
			for line := range strings.SplitSeq(err.Error(), "\n") {
				n.zone.log.Warning(line)
			}
		}
	}
}
