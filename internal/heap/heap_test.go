package heap

import "testing"

func TestGarbageFollowsWhatIsScanned(t *testing.T) {
	const mb = 1 << 20
	for _, test := range []struct {
		live, scanned uint64
		want          int
	}{
		{0, 0, 400},
		{32 * mb, 2 * mb, 50},
		{1600 * mb, 2 * mb, 6},
		{1600 * mb, 1600 * mb, 100},
	} {
		if got := percent(test.live, test.scanned); got != test.want {
			t.Errorf("%+v: got %d", test, got)
		}
	}
}
