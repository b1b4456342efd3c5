package zone

import (
	"strings"
	"testing"
)

func TestSuccessorIsTheNextPossibleName(t *testing.T) {
	label := func(octets int) string { return strings.Repeat("a", octets) }
	// A first label of 59 octets makes this name as long as any can be.
	long := "." + label(63) + "." + label(63) + "." + label(63) + ".z."
	origin, _ := keyOf("z.")
	for _, test := range []struct {
		name      string
		skipBelow bool
		want      string
	}{
		{"a.z.", false, `\000.a.z.`},
		{"a.z.", true, `a\000.z.`},
		{"z.", true, "z."},
		{label(63) + ".z.", true, label(62) + "b.z."},
		{label(62) + `\@.z.`, true, label(62) + "[.z."},
		{label(61) + `\255\255.z.`, true, label(60) + "b.z."},
		{label(57) + long, false, `\000.` + label(57) + long},
		{label(58) + long, false, label(58) + `\000` + long},
		{label(59) + long, false, label(58) + "b" + long},
		{strings.Repeat(`\255`, 63) + ".a.z.", true, `a\000.z.`},
	} {
		k, _ := keyOf(test.name)
		wantEqual(t, test.name, k.successor(origin, test.skipBelow).String(), test.want)
	}
}
