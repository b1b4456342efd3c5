package master

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/miekg/dns"
	"golang.org/x/text/encoding/unicode"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/naptr"
)

func TestAsPeopleSaveIt(t *testing.T) {
	const plain = "@ 60 SOA ns.example.net. h.example.net. ( 1 ; é\n 2 3 4 5 )\n NS ns.example.net.\n1 " + rule + "\n"
	want := files{"db": plain}.mustLoad(t)
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(plain,
		"\n", "\r\n"))
	if err != nil {
		t.Fatal(err)
	}
	for name, text := range map[string]string{
		"byte-order mark": "\ufeff" + plain,
		"joined files":    strings.Replace(plain, "\n1 ", "\n\ufeff1 ", 1),
		"UTF-16":          wide,
		"CR":              strings.ReplaceAll(plain, "\n", "\r"),
		"Ctrl-Z":          plain + "\x1a",
	} {
		t.Run(name, func(t *testing.T) { sameRecords(t, files{"db": text}.mustLoad(t), want) })
	}
}

func TestOneBackslashOnTheWire(t *testing.T) {
	for _, form := range []string{`\\1`, `\0921`} {
		layer := files{"db": head + `1 NAPTR 1 1 u E2U+sip "!(.*)!sip:` + form + `@x!" .`}.mustLoad(t)
		if data := layer.Records("1." + origin)[0].Data; !strings.Contains(data, `!sip:\1@x!`) {
			t.Errorf("%s gives %q", form, data)
		}
	}
}

func TestBLR(t *testing.T) {
	layer := files{"db": head + "Carrier 30 IN blr 2\n"}.mustLoad(t)
	var types []uint16
	for _, record := range layer.Records("carrier." + origin) {
		blr, ok := naptr.ReadBLR(record.RR())
		if !ok || blr.Label != "carrier" || blr.Position != 2 || record.TTL != 30 ||
			record.Type == naptr.TypeEBL && blr.Suffix != suffix {
			t.Errorf("%v reads as %+v", record.RR(), blr)
		}
		types = append(types, record.Type)
	}
	if !slices.Equal(types, []uint16{dns.TypeTXT, dns.TypeNAPTR, naptr.TypeEBL}) {
		t.Errorf("types %v", types)
	}
	_, faults, _ := files{"db": head + "a BLR 15\nb BLR 16\nc BLR\n@ BLR 2\n1.c BLR 2\nx.c BLR 2\nc.1 BLR 0\n"}.load(t)
	match(t, faults, "db:5: …0 to 15", "db:6: …0 to 15", "db:7: …belongs at", "db:8: …belongs at", "db:9: …belongs at")
}

func TestCarrierDraftExample(t *testing.T) {
	path := files{"db": `$ORIGIN carrier.4.9.7.1.e164.arpa
@ NS ns1.example.org.
@ NS ns2.example.org.
7.6.5.4.3.2.1 ` + rule}.write(t)
	job := &load.Job{}
	Load(job, path, "carrier.4.9.7.1.e164.arpa.", suffix)
	match(t, job.Faults.Lines(), path+":1: …add the dot: carrier.4.9.7.1.e164.arpa.", path+":2: …$TTL 3600",
		path+":2: …no SOA…start it with")
}

func TestEveryFaultHasItsLine(t *testing.T) {
	_, faults, _ := files{
		"db": head + "a TXT \"open\r\nb MX (\r\n\r ten\n host )\n$INCLUDE sub/x\nc TXT x\nbad..name TXT x\n TXT y\n" +
			"d DNAME a.\ne.d TXT x\nf CNAME a\nf CNAME b\n",
		"sub/x": "\n$INCLUDE y\nC CNAME a\n",
		"sub/y": "; note\ng A nowhere\n",
	}.load(t)
	match(t, faults, "db:4: …closing", `db:7: MX preference "ten"`, "sub/y:2: A address", "db:11: …empty label",
		"sub/x:3: c.3.4.e164.arpa.: …CNAME beside…see also db:10", "db:16: f.…more than one CNAME…line 15", "db:13: d.…DNAME")
}

func TestFaultsOfTheWholeZone(t *testing.T) {
	for text, want := range map[string]string{
		"":                                "db: …no SOA",
		" TXT x\n" + head:                 "db:1: …there is none",
		"@ SOA a. b. 1\n NS a.":           "db:1: SOA takes",
		"$ORIGIN 4.4.e164.arpa.\n" + head: "db:3: the SOA is for 4.4.e164.arpa.…Corefile",
		head + strings.Replace(soa, " 1 ", " 2 ", 1): "db:4: …more than one SOA…line 2",
	} {
		_, faults, _ := files{"db": text}.load(t)
		match(t, faults, want)
	}
	_, faults, _ := files{}.load(t)
	match(t, faults, "db: …does not exist")
}

func TestWarnings(t *testing.T) {
	for line, want := range map[string]string{
		`1 NAPTR 1 1 u E2U+sip "" sip:a@example.net.`:            "NAPTR replacement",
		`1 NAPTR 1 1 u E2U_sip "!.*!sip:a@x!" .`:                 "NAPTR service",
		`1 NAPTR 1 1 u E2U+sip "!.*!nobody!" .`:                  "NAPTR regexp",
		`2.c.1 NAPTR 1 1 u E2U+sip "!^\\+4321$!sip:a@x!" .`:      "NAPTR regexp",
		"ns.example.net. A 192.0.2.1":                            "outside the zone",
		"c.4.4.e164.arpa. BLR 2":                                 "outside the zone",
		"1.3.4.e164.arpa " + rule:                                "no final dot",
		"1 CNAME 2.3.4.E164.ARPA":                                "no final dot",
		"$GENERATE 1-2 a TXT ${5}-$":                             "keeps the offset 5",
		"wähl TXT x":                                             "not ASCII",
		"1 2147483648 TXT x":                                     "counts as 0",
		`2.c.1 NAPTR 1 1 u E2U+sip "!^\\+4312$!sip:a@x!" . ; ok`: "",
		`*.1 NAPTR 1 1 u E2U+sip "!^\\+4312$!sip:a@x!" . ; ok`:   "",
	} {
		layer, faults, warnings := files{"db": head + line}.load(t)
		switch {
		case layer == nil:
			t.Errorf("%s: %s", line, faults)
		case want == "":
			match(t, warnings)
		default:
			match(t, warnings, "db:4: …"+want)
		}
	}
}

func TestLikeWarningsFold(t *testing.T) {
	text := head
	for i := range 1500 {
		text += fmt.Sprintf("%d.%d.%d.%d NAPTR 1 1 u E2U+sip \"!^x$!sip:%d@x!\" .\n", i%10, i/10%10, i/100%10, i/1000, i)
	}
	_, _, warnings := files{"db": text + "a.example. TXT x\nb.example. TXT x"}.load(t)
	match(t, warnings, "db:4: NAPTR regexp…(and 1499 more like it, next at line 5, line 6, line 7)",
		"db:1504: …(and 1 more like it, next at line 1505)")
}

func TestIncludePaths(t *testing.T) {
	top := files{
		"zones/db":     head + "$INCLUDE sub/a\n$INCLUDE zones/c\n$INCLUDE elsewhere\n$INCLUDE \xe4\n",
		"zones/sub/a":  "$INCLUDE b\n",
		"zones/sub/b":  "b TXT near\n",
		"zones/b":      "b TXT far\n",
		"zones/c":      "c TXT x\n",
		"zones/ä":      "e TXT x\n",
		"wd/elsewhere": "d TXT x\n",
	}.write(t)
	dir := filepath.Dir(top)
	t.Chdir(filepath.Join(dir, "wd"))
	job := &load.Job{}
	layer := Load(job, filepath.Join(dir, "zones", "db"), origin, suffix)
	if layer == nil {
		t.Fatal(job.Err())
	}
	sameRecords(t, layer, files{"db": head + "b TXT near\nc TXT x\nd TXT x\ne TXT x\n"}.mustLoad(t))

	if job.Files.Changed() {
		t.Error("changed already")
	}
	if err := os.WriteFile(filepath.Join(dir, "zones", "elsewhere"), nil, 0o644); err != nil {
		t.Fatal(err)
	}
	if !job.Files.Changed() {
		t.Error("a new file that would be included instead goes unnoticed")
	}
}

func TestIncludeLimits(t *testing.T) {
	chain := func(depth, fanout int) files {
		f := files{"db": head + "$INCLUDE 1\n", fmt.Sprint(depth): ""}
		for i := 1; i < depth; i++ {
			f[fmt.Sprint(i)] = strings.Repeat(fmt.Sprintf("$INCLUDE %d\n", i+1), fanout)
		}
		return f
	}
	chain(maxIncludeDepth, 1).mustLoad(t)
	_, faults, _ := chain(maxIncludeDepth+1, 1).load(t)
	match(t, faults, "32:1: …nested more than 32")
	_, faults, _ = files{"db": head + "$INCLUDE a\n", "a": "$INCLUDE b\n", "b": "\n$INCLUDE a\n"}.load(t)
	match(t, faults, "b:2: a is being read already")
	_, faults, _ = files{"db": head + "$INCLUDE db\n"}.load(t)
	match(t, faults, "db:4: …loop")

	for before, want := range map[int]int{maxIncludes - 7: 0, maxIncludes - 6: 1} {
		job := &load.Job{}
		p := newParser(job, chain(3, 2).write(t), origin, suffix)
		p.included, p.emit = before, func([]byte, uint16, uint32, []token) error { return nil }
		p.run()
		if job.Faults.Count != want {
			t.Errorf("7 includes after %d: %v", before, job.Err())
		}
	}
}

func TestStepLimit(t *testing.T) {
	for text, ok := range map[string]bool{
		"0-9999999": true, "0-10000000": false, "0-2147483647/1000": true, "0-2147483648/1000": false,
	} {
		if _, err := parseSteps([]byte(text)); (err == nil) != ok {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestGenerateMoreThan65535(t *testing.T) {
	if layer := (files{"db": head + "$GENERATE 1-66000 h$ A 192.0.2.1\n"}).mustLoad(t); layer.Len() != 66002 {
		t.Errorf("%d records", layer.Len())
	}
}

func TestNameLimit(t *testing.T) {
	texts := func(count int) files { // each takes 260 octets
		return files{"db": head + fmt.Sprintf("$GENERATE 1-%d a TXT ${0,125}${0,125}\n", count)}
	}
	texts(245).mustLoad(t)
	_, faults, _ := texts(255).load(t)
	match(t, faults, "db:4: …65,000 octets")
}

func TestLineLimit(t *testing.T) {
	line := func(size int) files { return files{"db": head + ";" + strings.Repeat("x", size-1) + "\n1 TXT x\n"} }
	if layer := line(maxEntry).mustLoad(t); layer.Len() != 3 {
		t.Errorf("%d records", layer.Len())
	}
	_, faults, _ := line(maxEntry + 1).load(t)
	match(t, faults, "db:4: …longer than 1 MiB")
	_, faults, _ = files{"db": head + "a TXT (\n" + strings.Repeat("1 "+rule+"\n", maxEntry/20)}.load(t)
	match(t, faults, "db:4: …never closed")
}

func TestCanceled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	job, records := &load.Job{Context: ctx}, 0
	p := newParser(job, files{"db": "$GENERATE 1-1000 $ 5 TXT x\n"}.write(t), origin, suffix)
	p.emit = func([]byte, uint16, uint32, []token) error {
		records++
		cancel()
		return nil
	}
	p.run()
	if records != 1 || job.Err() == nil {
		t.Errorf("%d records, error %v", records, job.Err())
	}
}

// entries returns each entry's line and tokens.
func entries(t *testing.T, source io.Reader) (all []string) {
	for s := newScanner(source); ; {
		if err := s.next(); errors.Is(err, io.EOF) {
			return all
		} else if err != nil {
			t.Fatal(err)
		}
		for _, token := range s.tokens {
			all = append(all, fmt.Sprint(s.line+token.line, token.quoted, string(token.text)))
		}
	}
}

func TestReadsMayEndAnywhere(t *testing.T) {
	text := strings.Repeat(randomZone(rand.New(rand.NewPCG(1, 1))), 8)
	want := entries(t, strings.NewReader(strings.ReplaceAll(text, "\r\n", "\n")))
	for shift := range 20 {
		got := entries(t, iotest.OneByteReader(strings.NewReader(strings.Repeat(" ", shift)+text)))
		if len(want) == 0 || !slices.Equal(got, want) {
			t.Fatalf("shifted by %d, the tokens differ", shift)
		}
	}
}

// FuzzLoad wants what loads to come back the same when written out and read again.
func FuzzLoad(f *testing.F) {
	for _, zone := range accepted {
		if len(zone) == 1 {
			f.Add(strings.TrimPrefix(zone["db"], head))
		}
	}
	for _, test := range refused {
		f.Add(test[0])
	}
	f.Add("c BLR 2")
	path := files{}.write(f)
	read := func(t *testing.T, text string) (*load.Job, []string, string) {
		if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
		job := &load.Job{}
		layer := Load(job, path, origin, suffix)
		if layer == nil {
			return job, nil, ""
		}
		var generic strings.Builder
		for _, r := range records(layer) {
			fmt.Fprintf(&generic, "\"%s\" %d TYPE%d \\# %d %x\n", r.Name(), r.TTL, r.Type, len(r.Data), r.Data)
		}
		return job, dump(layer), generic.String()
	}
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(strings.ToUpper(text), "$INCLUDE") || manySteps.MatchString(text) {
			t.Skip("it would read other files, or take long")
		}
		job, first, generic := read(t, head+text)
		if (first == nil) != (job.Err() != nil) {
			t.Fatalf("records %q beside the error %v", first, job.Err())
		}
		if first == nil {
			return
		}
		if job, second, _ := read(t, generic); !slices.Equal(first, second) {
			t.Fatalf("%q came back as %q, %v", first, second, job.Err())
		}
	})
}

var manySteps = regexp.MustCompile(`-\+?\d{5}`)

func BenchmarkLoad(b *testing.B) {
	const lines = 200_000
	r := rand.New(rand.NewPCG(1, 1))
	text := bytes.NewBufferString(head)
	for range lines {
		digits := fmt.Sprint(6_000_000_000 + r.Int64N(1e9))
		labels := strings.Split(digits, "")
		slices.Reverse(labels)
		fmt.Fprintf(text, "%s IN NAPTR 100 10 \"u\" \"E2U+sip\" \"!^.*$!sip:+43%s@carrier%d.example.net!\" .\n",
			strings.Join(labels, "."), digits, r.IntN(40))
	}
	path := files{"db": text.String()}.write(b)
	b.SetBytes(int64(text.Len()))
	b.ReportAllocs()
	for b.Loop() {
		if job := (&load.Job{}); Load(job, path, origin, suffix) == nil || job.Warnings.Count > 0 {
			b.Fatal(job.Err(), job.Warnings.Lines())
		}
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N)/lines, "ns/line")
}

func TestWhatOnlyTheFilePluginTakesGetsAWarning(t *testing.T) {
	layer, _, warnings := files{"db": "$TTL 5\n" + soa + "a TXT " + strings.Repeat("a", 256) + "\n"}.load(t)
	match(t, warnings, "db:3: …over 255 octets", "db:2: …no NS")
	if got, want := layer.Records("a." + origin)[0].Data, "\xff"+strings.Repeat("a", 255)+"\x01a"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
