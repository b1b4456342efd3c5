package zone

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/dialtree/dialtree/internal/e164"
)

// Numbers and hosts have few different digits, so that the records often hold the end of their number.
func TestRoutesGiveTheTableThatRowsGive(t *testing.T) {
	for name, options := range map[string]TableOptions{
		"plain": {}, "latest": {Latest: true}, "editable": {Editable: true}, "clients": {Audiences: testAudiences},
	} {
		t.Run(name, func(t *testing.T) {
			random := rand.New(rand.NewPCG(1, 2))
			number := func(length int) (n e164.Number) {
				for range length {
					n = n.Append(byte(random.IntN(4)))
				}
				return n
			}
			routes := make([]Route, 40)
			for i := range routes {
				naptrs := ruleData(fmt.Sprintf("h%sx", number(random.IntN(10)).AppendDigits(nil)))
				if i%2 == 0 {
					second := ruleData(string(number(6).AppendDigits(nil)))[0]
					naptrs = append(naptrs, Audience(options.Audiences.Count()-1).Mark(second))
				}
				routes[i] = NewRoute(naptrs)
			}
			byRows, byRoutes := NewTableBuilder(options), NewTableBuilder(options)
			key := RowKey{First: digits("4"), Last: digits("4")}
			for range 5000 {
				first := number(1 + random.IntN(8))
				switch random.IntN(10) {
				case 0, 1: // The row has the key of the one before.
				case 2:
					key = RowKey{First: first, Last: first, Open: true}
				case 3:
					key = RowKey{First: first.Append(0), Last: first.Append(5)}
				default:
					key = RowKey{First: first, Last: first}
				}
				route := &routes[random.IntN(len(routes))]
				switch random.IntN(10) {
				case 0:
					byRows.Remove(key)
					byRoutes.Remove(key)
				case 1:
					byRows.Add(key, route.NAPTRs())
					byRoutes.Add(key, route.NAPTRs())
				default:
					byRows.Add(key, route.NAPTRs())
					byRoutes.AddRoute(key, route)
				}
			}
			want, got := storedSets(t, byRows), storedSets(t, byRoutes)
			if len(want) < 1000 || !maps.Equal(got, want) || byRoutes.Dropped() != byRows.Dropped() {
				t.Errorf("%d keys and %d dropped rows differ from %d and %d",
					len(got), byRoutes.Dropped(), len(want), byRows.Dropped())
			}
		})
	}
}

func storedSets(t *testing.T, b *TableBuilder) map[RowKey]recordSet {
	table, err := b.Build()
	if err != nil {
		t.Fatal(err)
	}
	return maps.Collect(table.unfiltered().entries)
}

func TestDigitFilterPassesFewNumbers(t *testing.T) {
	var f digitFilter
	f.add([]byte("tel:\\1;npdi;rn=+12015550147"))
	passed := 0
	for number := range e164.Block(digits("43664"), 9).All {
		if f.mayHold(number) {
			passed++
		}
	}
	if !f.mayHold(digits("436640147")) || !f.mayHold(digits("1201")) || passed > 500 {
		t.Errorf("%d of 10,000 numbers pass, or one is missed", passed)
	}
}
