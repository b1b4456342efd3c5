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

func TestALoadMayFillItsPeakWithGarbage(t *testing.T) {
	const mb = 1 << 20
	load := BeginLoad()
	for _, step := range []struct {
		name         string
		live, toCome uint64
		want         int
	}{
		{"at first", 50 * mb, 110 * mb, 253},
		{"at the peak", 150 * mb, 0, 33},
		{"in a second file", 150 * mb, 100 * mb, 100},
	} {
		load.Expect(int(step.toCome))
		if got := percent(step.live, step.live); got != step.want {
			t.Errorf("%s: got %d, want %d", step.name, got, step.want)
		}
	}
	load.End()
	if got := percent(100*mb, 0); got != 16 {
		t.Errorf("after the end: got %d", got)
	}
}
