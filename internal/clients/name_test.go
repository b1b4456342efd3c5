package clients

import (
	"strings"
	"testing"
)

func TestANameHasUpTo63Characters(t *testing.T) {
	for name, valid := range map[string]bool{
		strings.Repeat("ä", 63): true, strings.Repeat("a", 64): false, "": false, "-a": false, "a\n": false,
	} {
		if err := CheckName(name); (err == nil) != valid {
			t.Errorf("%q: %v", name, err)
		}
	}
}
