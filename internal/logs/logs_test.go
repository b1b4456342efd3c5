package logs

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestThrottleAdmitsSoManyLinesInEachPeriod(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var throttle Throttle
		admitted := 0
		for range 30 {
			if throttle.Admit(2, time.Second) {
				admitted++
			}
			time.Sleep(100 * time.Millisecond)
		}
		if admitted != 6 {
			t.Errorf("%d lines in three periods, want 6", admitted)
		}
	})
}
