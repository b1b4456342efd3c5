package written

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
)

func TestKeysHaveOneSpelling(t *testing.T) {
	for text, want := range map[string]string{
		"0043 664 12": "+4366412", "43664XX": "+43664xx", "+4366400..+4366499": "+43664xx", "431..431": "+431",
		"4310..4325": "+4310..+4325", "4325..4310": "", "431..4310": "", "43x..44x": "", "..": "", "": "",
	} {
		key, err := ParseKey(text)
		if (err == nil) != (want != "") || err == nil && FormatKey(key) != want {
			t.Errorf("%q gives %v and %v, want %q", text, key, err, want)
		}
	}
}

func TestAKeyIsWithinPrefixesIfEachOfItsNumbersIs(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 4))
	digits := func(count int) e164.Number {
		number := e164.MustParse("43")
		for range count {
			number = number.Append(byte(random.IntN(3) * 9 / 2 % 10))
		}
		return number
	}
	for range 2000 {
		first, last := digits(2), digits(2)
		key := zone.RowKey{First: min(first, last), Last: max(first, last)}
		next, _ := first.Prefix(3).Next()
		prefixes := []e164.Number{digits(1), digits(1 + random.IntN(3)), next}
		want := true
		for number := range key.Range().All {
			want = want && slices.ContainsFunc(prefixes, func(p e164.Number) bool { return p.Len() <= 4 && number.HasPrefix(p) })
		}
		if Within(key, prefixes) != want {
			t.Fatalf("%v within %v: want %t", key, prefixes, want)
		}
	}
}

func FuzzParseKey(f *testing.F) {
	f.Add("+43664xx")
	f.Add("4310..4325")
	f.Fuzz(func(t *testing.T, text string) {
		key, err := ParseKey(text)
		if err != nil {
			return
		}
		if again, err := ParseKey(FormatKey(key)); err != nil || again != key {
			t.Errorf("%q is written as %q, which gives %v, %v", text, FormatKey(key), again, err)
		}
	})
}

func FuzzDecode(f *testing.F) {
	f.Add((&Row{Time: time.Unix(9, 0), By: "orders", Columns: Columns{"rn": "+4386", "": "x"}}).Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		row, err := Decode(zone.RowKey{}, data)
		if err != nil {
			return
		}
		again, err := Decode(zone.RowKey{}, row.Encode())
		if err != nil || again.By != row.By || !again.Time.Equal(row.Time) || !maps.Equal(again.Columns, row.Columns) {
			t.Errorf("%+v comes back as %+v, %v", row, again, err)
		}
	})
}
