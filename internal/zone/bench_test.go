package zone

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/e164"
)

func scattered(count int) []e164.Number {
	random := rand.New(rand.NewPCG(1, 1))
	numbers := make([]e164.Number, count)
	for i := range numbers {
		numbers[i] = digits(fmt.Sprint(430e10 + random.Int64N(1e11)))
	}
	return numbers
}

func scatteredTable(numbers []e164.Number) *Table {
	var carriers [40][][]byte
	for i := range carriers {
		carriers[i] = ruleData(fmt.Sprintf("carrier%d.example.net", i))
	}
	b := NewTableBuilder(TableOptions{})
	for i, n := range numbers {
		b.Add(RowKey{First: n, Last: n}, carriers[i%len(carriers)])
	}
	return must(b.Build())
}

func BenchmarkBuildTable(b *testing.B) {
	numbers := scattered(1e6)
	for b.Loop() {
		scatteredTable(numbers)
	}
}

func BenchmarkAnswer(b *testing.B) {
	for _, count := range []int{1e6, 1e7} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			numbers := scattered(count)
			catalog := serve(New(build(b, austria, ""), []*Table{scatteredTable(numbers)}, nil))
			questions := make([]Question, 500_000)
			for i := range questions {
				name, _ := dnswire.PackName(nil, numbers[i].Domain("e164.arpa."))
				questions[i] = Question{Name: append([]byte(nil), name...), Type: dns.TypeNAPTR}
			}
			var a Answer
			buffer := make([]byte, 0, 512)
			for i := 0; b.Loop(); i++ {
				catalog.Resolve(&a, &questions[i%len(questions)])
				a.AppendTo(buffer, 512)
			}
		})
	}
}
