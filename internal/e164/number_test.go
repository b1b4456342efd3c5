package e164

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	const want = "+436641234567"
	for _, text := range []string{
		want, "436641234567", "00436641234567", " +43 664 123-45.67 ", "+43 (664) 123/4567", "(+43) 664 1234567",
		"tel:+43-664-1234567",
		"TEL:+436641234567", "'+436641234567", `="+436641234567"`, "+43\u00a0664\u202f123\u20114567",
		"\u202a+43 664 1234567\u202c",
	} {
		if got, err := Parse(text); err != nil || got.String() != want {
			t.Errorf("%q: got %s, %v", text, got, err)
		}
	}
	for text, want := range map[string]error{
		"": ErrEmpty, "+": ErrEmpty, "xxx": ErrEmpty, "4.36641E+11": ErrRounded, "4,36641e11": ErrRounded,
		"436641234567.0": ErrDecimal,
		"0664 1234567":   ErrNational, "(212) 555-0100": ErrNational, "+0664": ErrNational, "+43 (0)664 1": ErrTrunk,
		"+43 0664 1": ErrTrunk, "0049 (030) 1": ErrTrunk, "-1235188": ErrNegative, "2026-01-31": ErrDate,
		"31.1.2026":   ErrDate,
		"43660-43699": ErrRange, "+4315000 – 4315499": ErrRange, "43660..9": ErrRange,
		"+39 06 1234": nil, "+225 07 1234": nil, "+43 10 1": nil, "+4301": nil, "43 01": nil, "43664-12345": nil,
		"+2026-01-31":       nil,
		"+1234567890123456": ErrTooLong, "+43 1 ext 5": ErrCharacter, "+43+1": ErrCharacter, "+4366x": ErrBlock,
		"+43x1": ErrBlock,
	} {
		if _, err := Parse([]byte(text)); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", text, err, want)
		}
	}
	if _, err := Parse("+123456789012345"); err != nil {
		t.Errorf("15 digits: %v", err)
	}
}

func TestBlock(t *testing.T) {
	block, err := ParseBlock("+43 664 12 XX")
	if err != nil || block != (Range{MustParse("+436641200"), MustParse("+436641299")}) || block.Count() != 100 {
		t.Fatalf("got %v, %v", block, err)
	}
	part, ok := block.Under(MustParse("+43664127"))
	if all := slices.Collect(part.All); !ok || len(all) != 10 || !block.Contains(all[9]) ||
		block.Contains(all[0].Append(0)) {
		t.Errorf("got %v", all)
	}
	if _, ok := block.Under(MustParse("+4366413")); ok {
		t.Error("a block has a part under a foreign prefix")
	}
}

func TestNames(t *testing.T) {
	n := MustParse("+17941")
	for got, want := range map[string]string{
		n.Domain("e164.arpa"):                "1.4.9.7.1.e164.arpa.",
		n.BranchDomain("c", 0, "e164.arpa."): "1.4.9.7.1.c.e164.arpa.",
		n.BranchDomain("c", 4, "e164.arpa."): "1.c.4.9.7.1.e164.arpa.",
		n.BranchDomain("c", 5, "."):          "c.1.4.9.7.1.",
	} {
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	for text, want := range map[string]string{
		"+1212": "+1 1", "+7495": "+7 1", "+4420": "+44 2", "+4201": "+420 3", "+3883": "+388 4", "+8821": "+882 5",
		"+8834": "+883 6", "+8835": "+883 7",
	} {
		n := MustParse(text)
		if got := fmt.Sprint(n.CountryCode(), " ", n.InterimPosition()); got != want || !n.CountryCode().IsCountryCode() ||
			n.IsCountryCode() {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

func TestNumbersBehaveAsTheirDigits(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	pick := func() (string, Number) {
		digits := make([]byte, random.IntN(MaxDigits+1))
		for i := range digits {
			digits[i] = "00199"[random.IntN(5)]
		}
		n, _ := FromDigits(digits)
		return string(digits), n
	}
	for range 20_000 {
		a, m := pick()
		b, n := pick()
		if cmp.Compare(m, n) != strings.Compare(a, b) || m.HasPrefix(n) != strings.HasPrefix(a, b) || m.String() != "+"+a {
			t.Fatalf("%q and %q", a, b)
		}
		next, ok := m.Next()
		if back, _ := next.Previous(); ok != (strings.Trim(a, "9") != "") ||
			ok && (back != m || next.Value() != m.Value()+1) {
			t.Fatalf("after %q comes %s", a, next)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"+43 664 123xxxx", "tel:0043-1", "4.3E+11", `="1"`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		block, err := ParseBlock(text)
		if err != nil {
			return
		}
		digits := strings.Map(func(r rune) rune {
			if r < '0' || r > '9' {
				return -1
			}
			return r
		}, text)
		if !strings.HasPrefix(block.First.String(), "+"+strings.TrimPrefix(digits, "00")) || block.First.Digit(0) == 0 ||
			block.First > block.Last {
			t.Errorf("%q gives %v", text, block)
		}
	})
}
