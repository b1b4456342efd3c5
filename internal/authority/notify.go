package authority

import (
	"context"
	"time"

	"github.com/dialtree/dialtree/internal/load"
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

func (p *Plan) wakeNotifier() { wake(p.notifications) }

func wake(signal chan struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}

func (p *Plan) runNotifier(ctx context.Context) {
	var retry <-chan time.Time
	var lastLogged time.Time
	retries := 0
	for pause := notifyAfterStart; p.config.ServesTransfers && load.Sleep(ctx, pause); pause = notifyGap {
		select {
		case <-ctx.Done():
			return
		case <-p.notifications:
			retries = notifyRetries
		case <-retry:
			retries--
		}
		if retry = nil; p.zone.Snapshot() == nil {
			continue
		}
		err := p.notify()
		if err != nil && retries > 0 {
			retry = time.After(notifyRetry)
		}
		if err != nil && time.Since(lastLogged) > time.Minute {
			lastLogged = time.Now()
			for _, line := range errorLines(err) {
				p.zone.log.Warning(line)
			}
		}
	}
}
