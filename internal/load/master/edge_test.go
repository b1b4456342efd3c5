package master

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

// edgeWords each take the place of every word of every sample.
var edgeWords = strings.Fields(
	`0 1 2 3 4 59 60 90 91 128 180 181 253 254 255 256 49152 65535 65536 4294967295 4294967296
	-1 01 1.5 . - x "" "1" a\\b \000 AA== AB== 00 ::1 192.0.2.0`)

// samples returns the type and data of each record in testdata/edges.txt.
func samples(t *testing.T) (lines []string) {
	for line := range strings.Lines(testenv.Read(t, "testdata/edges.txt")) {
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

// isTolerated reports whether a line loads with the warning that BIND would refuse it.
func isTolerated(t *testing.T, line string) bool {
	_, _, warnings := files{"db": edgeZone([]string{line}, nil)}.load(t)
	return strings.Contains(strings.Join(warnings, "\n"), "BIND would refuse")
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
// A spelling that only we take must get a warning, and BIND must take its octets.
func TestEdgeValuesAsBIND(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	lines := samples(t)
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
		if isNamed && !zone.IsMetaType(rrtype) && !covered[rrtype] {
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
