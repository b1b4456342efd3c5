package main

import (
	"encoding/xml"
	"strings"
	"testing"

	"github.com/miekg/dns"
)

func TestNumbersDoNotRepeat(t *testing.T) {
	seen := map[[12]byte]bool{}
	for i := range 200_000 {
		if digits := digitsOf(i); seen[digits] {
			t.Fatalf("number %d, %s, came before", i, digits)
		} else {
			seen[digits] = true
		}
	}
}

func TestWrongAnswersAreCaught(t *testing.T) {
	const asked, other, absent = 3, 4, 100
	work := &naptrQueries{dataset: dataset{portedZone, absent}}
	reply := func(question, rcode int, answers ...int) []byte {
		var query dns.Msg
		if err := query.Unpack(work.appendRequest(nil, 1, question)); err != nil {
			t.Fatal(err)
		}
		m := new(dns.Msg).SetRcode(&query, rcode)
		m.Authoritative = true
		for _, i := range answers {
			rr, err := dns.NewRR("$ORIGIN " + origin + "\n" + string(work.appendLine(nil, i)))
			if err != nil {
				t.Fatal(err)
			}
			m.Answer = append(m.Answer, rr)
		}
		packed, err := m.Pack()
		if err != nil {
			t.Fatal(err)
		}
		return packed
	}
	for name, c := range map[string]struct {
		reply []byte
		index int
		want  verdict
	}{
		"hit":              {reply(asked, dns.RcodeSuccess, asked), asked, right},
		"miss":             {reply(absent, dns.RcodeNameError), absent, right},
		"another's rule":   {reply(asked, dns.RcodeSuccess, other), asked, wrong},
		"one rule more":    {reply(asked, dns.RcodeSuccess, asked, other), asked, wrong},
		"denied":           {reply(asked, dns.RcodeNameError), asked, wrong},
		"failure for miss": {reply(absent, dns.RcodeServerFailure), absent, wrong},
		"another question": {reply(other, dns.RcodeSuccess, other), asked, stray},
	} {
		if got := work.judge(c.reply, c.index); got != c.want {
			t.Errorf("%s: verdict %d, want %d", name, got, c.want)
		}
	}
}

func TestReportShowsMedians(t *testing.T) {
	result := new(bench).table("a < b", colRate, colCPURatio)
	result.Charted = []string{colRate}
	for _, sample := range []float64{9e6, 1000, 3000} {
		result.row("ours").add(colRate, sample)
	}
	result.row(knot.label).add(colRate, 9000)
	result.row("absent").Note = "left out"
	result.addRatios(colCPURatio, colRate, knot.label)
	for _, want := range []string{"| ours | 3,000 | 0.333 |", "| absent | – | – |", "absent: left out"} {
		if text := result.markdown(); !strings.Contains(text, want) {
			t.Errorf("no %q in\n%s", want, text)
		}
	}
	var drawn struct {
		Bars []struct {
			Width string `xml:"width,attr"`
		} `xml:"rect"`
	}
	if err := xml.Unmarshal([]byte(chart([]*table{result})), &drawn); err != nil {
		t.Fatal(err)
	}
	if bars := drawn.Bars[1:]; len(bars) != 2 || bars[0].Width != "55" || bars[1].Width != "165" {
		t.Errorf("the bars are %v", bars)
	}
}
