package master

import (
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

// edgeWords each take the place of every word of every sample.
var edgeWords = strings.Fields(
	`0 1 2 3 4 59 60 90 91 128 180 181 253 254 255 256 49152 65535 65536 4294967295 4294967296
	-1 01 1.5 . - x "" "1" a\\b \000 AA== AB== 00 ::1 192.0.2.0`)

// samples returns the type and data of each record in a file of testdata.
func samples(t *testing.T, file string) (lines []string) {
	for line := range strings.Lines(testenv.Read(t, "testdata/"+file)) {
		if line[0] != ';' {
			lines = append(lines, strings.TrimSpace(line))
		}
	}
	return lines
}

// textVariants returns a sample with each word left out, doubled and replaced.
func textVariants(sample string) (variants []string) {
	words := strings.Fields(sample)
	for i := 1; i < len(words) && len(sample) < 200; i++ {
		for _, word := range append([]string{"", words[i] + " " + words[i]}, edgeWords...) {
			variants = append(variants, strings.Join(slices.Concat(words[:i], []string{word}, words[i+1:]), " "))
		}
	}
	return variants
}

// wireVariants returns a record in the form of RFC 3597, cut short, lengthened, and with single octets changed.
func wireVariants(r zone.Record) (variants []string) {
	add := func(data string) {
		variants = append(variants, fmt.Sprintf(`TYPE%d \# %d %x`, r.Type, len(data), data))
	}
	add(r.Data)
	add(r.Data + "\x00")
	for i := range min(len(r.Data), 40) {
		add(r.Data[:i])
		for _, octet := range []byte{0, r.Data[i] + 1, 0xff} {
			add(r.Data[:i] + string([]byte{octet}) + r.Data[i+1:])
		}
	}
	return variants
}

// edgeOwner is a valid NSEC3 hash, so it suits every type.
func edgeOwner(i int) string { return fmt.Sprintf("%032d", i) }

// edgeZone gives each line a name of its own, and leaves out the refused ones.
func edgeZone(lines []string, refused map[int]bool) string {
	var text strings.Builder
	text.WriteString(head)
	for i, line := range lines {
		if !refused[i] {
			text.WriteString(edgeOwner(i) + " " + line)
		}
		// BIND reads on into the next line after some faults, so that one is left empty.
		text.WriteString("\n\n")
	}
	return text.String()
}

func edgeIndex(line int) int { return (line - strings.Count(head, "\n") - 1) / 2 }

// readByUs returns the zone of all the lines that load.
func readByUs(t *testing.T, lines []string) *zone.Layer {
	job, refused := &load.Job{Listed: len(lines)}, make(map[int]bool)
	Load(job, files{"db": edgeZone(lines, nil)}.write(t), origin, suffix)
	for _, fault := range job.Faults.Listed {
		refused[edgeIndex(fault.Line)] = true
	}
	return files{"db": edgeZone(lines, refused)}.mustLoad(t)
}

func readByBIND(t *testing.T, lines []string) *zone.Layer {
	fault := regexp.MustCompile(`(?m)^(?:dns_rdata_fromtext|dns_master_load): \S*db:(\d+): `)
	for refused := make(map[int]bool); ; {
		layer, output := compile(t, files{"db": edgeZone(lines, refused)}.write(t))
		if layer != nil {
			return layer
		}
		before := len(refused)
		for _, found := range fault.FindAllStringSubmatch(output, -1) {
			line, _ := strconv.Atoi(found[1])
			refused[edgeIndex(line)] = true
		}
		if len(refused) == before {
			t.Fatalf("BIND refuses the zone, but no line:\n%s", output[max(0, len(output)-2000):])
		}
	}
}

// warningsOf returns the warnings that one line gets.
func warningsOf(t *testing.T, line string) string {
	job := &load.Job{}
	p := newParser(job, "db", origin, suffix)
	p.emit = func([]byte, uint16, uint32, []token) error { return nil }
	p.read("db", io.NopCloser(strings.NewReader(edgeZone([]string{line}, nil))))
	p.warnings.report(job)
	testenv.Must(t, job.Err())
	return strings.Join(job.Warnings.Lines(), "\n")
}

// isTolerated reports whether a line loads with the warning that BIND would refuse its spelling.
func isTolerated(t *testing.T, line string) bool {
	return strings.Contains(warningsOf(t, line), "BIND would refuse")
}

// isFlawed reports whether a line loads with the warning that BIND may refuse its octets.
func isFlawed(t *testing.T, line string) bool {
	return strings.Contains(warningsOf(t, line), "a BIND secondary may refuse")
}

// The first release serves these, so they must not stop a start.
func TestReadableRecordsThatBINDRefusesLoadWithAWarning(t *testing.T) {
	lines := samples(t, "flawed.txt")
	ours := byLine(files{"db": edgeZone(lines, nil)}.mustLoad(t))
	for i, line := range lines {
		if !isFlawed(t, line) {
			t.Errorf("%s gets no warning", line)
		}
		rr, err := dns.NewRR("$ORIGIN " + origin + "\n@ " + line + "\n")
		if err != nil {
			continue // The library lacks the type's name.
		}
		if want, _ := dnswire.FromRR(rr); ours[i][0].Data != want.Data {
			t.Errorf("%s: we read %x, and miekg/dns %x", line, ours[i][0].Data, want.Data)
		}
	}
	for i := range byLine(readByBIND(t, lines)) {
		t.Errorf("BIND takes %s", lines[i])
	}
}

// The first release takes these too, but serves other data than was written, or data that cannot be read.
func TestMisreadAndUnreadableRecordsAreFaults(t *testing.T) {
	for _, line := range []string{
		"AMTRELAY 10 0 4 192.0.2.1", "IPSECKEY 10 4 2 . AQNR", "L32 10 ::1", "NSEC b 49152", "NXT a URI",
		"LOC 0 N 0 E -100001m", "LOC 0 N 0 E 1 1 1 1 1", "HTTPS 1 . alpn=", "HTTPS 1 . mandatory=", "ISDN 1 2 3",
		"NSEC3 1 0 0 - 2t7b4g4v A", `KX \# 2 000a`, `WALLET \# 2 0561`, `HTTPS \# 13 000100 000000020000 00010000`,
	} {
		_, faults, _ := files{"db": edgeZone([]string{line}, nil)}.load(t)
		if len(faults) != 1 {
			t.Errorf("%s gets the faults %q", line, faults)
		}
	}
}

// The file plugin and earlier releases take these spellings.
func TestSpellingsThatOnlyBINDRefusesLoadWithAWarning(t *testing.T) {
	for loose, proper := range map[string]string{
		"UID 5":           `UID \# 4 00000005`,
		"GID 6":           `GID \# 4 00000006`,
		`UINFO "a b"`:     `UINFO \# 4 03612062`,
		"URI 1 1 sip:a@b": `URI 1 1 "sip:a@b"`,
		"OPENPGPKEY AB==": "OPENPGPKEY AA==",
		"HIP 2 20 AB==":   "HIP 2 20 AA==",

		"AMTRELAY 10 0 4 .":      `AMTRELAY \# 2 0a04`,
		"CERT IPIX 0 0 AA==":     "CERT IPKIX 0 0 AA==",
		"L32 1 ::ffff:192.0.2.1": "L32 1 192.0.2.1",
		"LOC 0 0 -0 N 0 E 1e2m":  "LOC 0 N 0 E 100m",
		"NSEC3PARAM 1 0 0":       "NSEC3PARAM 1 0 0 -",
		`UNSPEC \# "1" "00"`:     `UNSPEC \# 1 00`,

		"IPSECKEY 1 1 2 ::ffff:192.0.2.1 AQNR":       "IPSECKEY 1 1 2 192.0.2.1 AQNR",
		"RRSIG A 13 5 1 20400101000000.5 1 1 @ AAEC": "RRSIG A 13 5 1 20400101000000 1 1 @ AAEC",

		"SIG A 13 5 60 86400 0 1 @ AAEC":           "SIG A 13 5 60 19700102000000 19700101000000 1 @ AAEC",
		"LOC 52 22 23 n 4 53 32 e -2M 1M":          "LOC 52 22 23 N 4 53 32 E -2m 1m",
		"LOC 52 22 23.12345 N 4 53 32.5 W +2.123m": "LOC 52 22 23.123 N 4 53 32.5 W 2.12m",
	} {
		sameRecords(t, files{"db": head + "a " + loose}.mustLoad(t), files{"db": head + "a " + proper}.mustLoad(t))
		if !isTolerated(t, loose) || isTolerated(t, proper) {
			t.Errorf("%s must get a warning, and %s none", loose, proper)
		}
	}
}

// Each sample must load or fail as in BIND. Of its variants, what loads must have BIND's octets.
// A spelling that only we take must get a warning, and BIND must take its octets, unless the warning
// says otherwise.
func TestEdgeValuesAsBIND(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	lines := samples(t, "edges.txt")
	judged := len(lines) // No flaw excuses these.
	lines = append(lines, samples(t, "flawed.txt")...)
	written := len(lines)
	sampled := byLine(readByUs(t, lines))
	covered := map[uint16]bool{dns.TypeSOA: true, dns.TypeMD: true, dns.TypeMF: true} // Other tests have these.
	for i := range written {
		for _, r := range sampled[i] {
			lines = append(append(lines, textVariants(lines[i])...), wireVariants(r)...)
			covered[r.Type] = true
		}
	}
	for rrtype := uint16(1); rrtype < dns.TypeReserved; rrtype++ {
		isNamed := !strings.HasPrefix(typeText(rrtype), "TYPE")
		if isNamed && !dnswire.IsMetaType(rrtype) && !covered[rrtype] {
			t.Errorf("no sample of %s loads", typeText(rrtype))
		}
	}
	ours, theirs := byLine(readByUs(t, lines)), byLine(readByBIND(t, lines))
	stricter := 0
	var tolerated []string
	for i, line := range lines {
		got, want := ours[i], theirs[i]
		switch {
		case slices.Equal(got, want):
		case len(got) == 0 && i >= written:
			stricter++
			t.Logf("only BIND loads: %.150s", line)
		case len(want) == 0 && i >= judged && isFlawed(t, line):
		case len(want) == 0 && isTolerated(t, line):
			tolerated = append(tolerated, wireVariants(got[0])[0])
		default:
			t.Errorf("%.150s\n\twe read %.150x, and BIND %.150x", line, dataOf(got), dataOf(want))
		}
	}
	taken := byLine(readByBIND(t, tolerated))
	for i, line := range tolerated {
		if len(taken[i]) == 0 {
			t.Errorf("BIND refuses the octets of a tolerated spelling: %.150s", line)
		}
	}
	t.Logf("%d lines, of which %d load here, and %d more in BIND", len(lines), len(ours), stricter)
}

// byLine returns the records of an edgeZone by the index of their line.
func byLine(layer *zone.Layer) map[int][]zone.Record {
	records := make(map[int][]zone.Record)
	for r := range layer.All {
		if r.Name() != origin {
			i, _ := strconv.Atoi(strings.TrimSuffix(r.Name(), "."+origin))
			records[i] = append(records[i], r)
		}
	}
	return records
}

func dataOf(records []zone.Record) (data []string) {
	for _, r := range records {
		data = append(data, r.Data)
	}
	return data
}
