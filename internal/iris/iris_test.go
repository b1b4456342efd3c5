package iris

import (
	"testing"
)

func TestCanonicalAuthority(t *testing.T) {
	t.Parallel()
	for authority, want := range map[string]string{
		"": "", "E164.Arpa.": "e164.arpa", "e164.arpa:715": "e164.arpa", "192.0.2.1:715": "192.0.2.1",
		"[2001:DB8:0::1]": "[2001:db8::1]", "[2001:db8::1]:715": "[2001:db8::1]", ":715": ":715", "arpa:x": "arpa:x",
	} {
		if got := canonicalAuthority(authority); got != want {
			t.Errorf("%q gives %q, want %q", authority, got, want)
		}
	}
}
