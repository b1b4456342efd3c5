package cli

import (
	"slices"
	"strings"
	"testing"
)

func TestJoinNumbers(t *testing.T) {
	for typed, want := range map[string]string{
		"+43 1 23456":                "+43 1 23456",
		"(+43) 1 234-56 +7 90 12345": "(+43) 1 234-56|+7 90 12345",
		"0043 1 23456 - example.net": "0043 1 23456|-|example.net",
		"+43123456 43123457":         "+43123456|43123457",
		"+4312345 4312346":           "+4312345|4312346",
		"+43123456 0043 1 23457":     "+43123456|0043 1 23457",
		"+4315056416 12":             "+4315056416 12",
		"+33 1 23 45 00 12":          "+33 1 23 45 00 12",
		"+43 1234 0012":              "+43 1234 0012",
		"+43 1 23456 43 1 23457 8":   "+43 1 23456 43 1 23457 8", // refused whole, not guessed at
		"43123456 43123457":          "43123456|43123457",
		"43 1 23456":                 "43 1 23456",
		"01 23456":                   "01 23456",
		"tel:+43 1 23456":            "tel:+43 1 23456",
		"100 101":                    "100|101",
	} {
		if got := strings.Join(joinNumbers(strings.Fields(typed)), "|"); got != want {
			t.Errorf("%s: got %s, want %s", typed, got, want)
		}
	}
}

func readAll(stdin string, operands ...string) []input {
	return slices.Collect(inputs(strings.NewReader(stdin), operands, func() {}))
}

func TestLineLimit(t *testing.T) {
	longest := strings.Repeat("1", maxLine)
	for _, ending := range []string{"", "\n", "\r\n"} {
		if got := readAll("a\n" + longest + ending); len(got) != 2 || got[1].text != longest {
			t.Errorf("the longest line with %q gives %.99v", ending, got)
		}
		if got := readAll("a\n" + longest + "1" + ending); len(got) != 2 || got[1].err == nil || got[1].place != "stdin:2: " {
			t.Errorf("a longer line with %q gives %.99v", ending, got)
		}
	}
}

func TestUTF16Input(t *testing.T) {
	want := []input{{text: "x"}, {text: "+1", place: "stdin:1: "}}
	if got := readAll("\xff\xfe+\x001\x00\r\x00\n\x00", "x", "-"); !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}

// FuzzTyped reads any text as operands and as standard input.
func FuzzTyped(f *testing.F) {
	for _, seed := range []string{
		"+43 1 23456", "bücher.example.\n# x\n", "iris.lwz:dchk1//[::1]:715/a/b", "\xff\xfe1\x00",
	} {
		f.Add(seed, "")
		f.Add(seed, "enum")
	}
	f.Fuzz(func(t *testing.T, text, class string) {
		words := strings.Fields(text)
		if joined := joinNumbers(words); strings.Join(joined, " ") != strings.Join(words, " ") {
			t.Errorf("%q became %q", words, joined)
		}
		a := requestBuilder{suffix: "e164.arpa", class: class}
		for _, in := range readAll(text) {
			if q := a.question(in); q.err == nil && q.request.Authority.Host == "" {
				t.Errorf("%q is aimed at nobody", in.text)
			}
		}
	})
}
