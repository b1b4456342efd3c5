package table

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/delimited"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

const benchRows = 1_000_000

// portingList has scattered numbers in no order.
func portingList(routes int) []byte {
	random := rand.New(rand.NewPCG(1, 2))
	text := []byte("number,rn,domain\n")
	for range benchRows {
		route := random.IntN(routes)
		text = fmt.Appendf(text, "+436%09d,+43%06d,sip%d.example.net\n", random.IntN(1e9), route, route%50)
	}
	return text
}

func reportRows(b *testing.B) {
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N)/benchRows, "ns/row")
}

func BenchmarkLoad(b *testing.B) {
	for _, routes := range []int{50, 30_000, benchRows} {
		b.Run(fmt.Sprint(routes, " routes"), func(b *testing.B) {
			path := filepath.Join(b.TempDir(), "ported.csv")
			if err := os.WriteFile(path, portingList(routes), 0o600); err != nil {
				b.Fatal(err)
			}
			b.ReportAllocs()
			for b.Loop() {
				var job load.Job
				if loadTable(&job, path, uriSpec("sip:{e164};npdi;rn={rn}@{domain};user=phone"), zone.Scope{}) == nil {
					b.Fatal(job.Err())
				}
			}
			reportRows(b)
		})
	}
}

func BenchmarkSettings(b *testing.B) {
	operators := "domain,host\n"
	for i := range 50 {
		operators += fmt.Sprintf("SIP%d.example.net,h%[1]d.example.net\n", i)
	}
	dir := testenv.Dir(b, testenv.Files{"ported.csv": string(portingList(50)), "operators.csv": operators})
	const rule = "\nnaptr 100 10 E2U+sip sip:{e164};npdi;rn={rn}@"
	for _, c := range []struct{ name, settings string }{
		{"plain", rule + "{domain}"},
		{"where and join", "where {rn} not 0\njoin operators.csv {domain}" + rule + "{host}"},
		{"matches and join", "where {rn} matches ^.43\njoin operators.csv {domain}" + rule + "{host}"},
		{"latest", "latest" + rule + "{domain}"},
	} {
		b.Run(c.name, func(b *testing.B) {
			spec, err := parseSpec(dir, c.settings)
			testenv.Must(b, err)
			for b.Loop() {
				var job load.Job
				if loadTable(&job, filepath.Join(dir, "ported.csv"), spec, zone.Scope{RealNumbers: true}) == nil {
					b.Fatal(job.Err())
				}
			}
			reportRows(b)
		})
	}
}

func BenchmarkSplit(b *testing.B) {
	text := portingList(50)
	b.Run("scanner", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			for s := delimited.ScanText(text, ','); s.Scan() == nil; {
				continue
			}
		}
		reportRows(b)
	})
	b.Run("encoding/csv", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			r := csv.NewReader(bytes.NewReader(text))
			r.ReuseRecord = true
			for err := error(nil); err == nil; {
				_, err = r.Read()
			}
		}
		reportRows(b)
	})
}
