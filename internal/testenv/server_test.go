package testenv

import "testing"

func TestDefaultPortsAreFound(t *testing.T) {
	for line, want := range map[string]bool{
		"to 127.0.0.1": true, "to 127.0.0.1 127.0.0.1:5300": true, "  to * ::1": true, "forward . 127.0.0.1 {": true,
		"transfer from 127.0.0.1 key k": true, "prometheus": true, "health {": true,

		"to *": false, "to 127.0.0.1:@knot@ [::1]:5300": false, "health 127.0.0.1:@health@ {": false, "source ::1": false,
	} {
		if got := wellKnownPort.MatchString(Block("test", line)); got != want {
			t.Errorf("%q: got %t", line, got)
		}
	}
}
