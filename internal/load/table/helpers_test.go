package table

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/unpack"
	"github.com/dialtree/dialtree/internal/naptr"
	"github.com/dialtree/dialtree/internal/zone"
)

func uriSpec(uris ...string) Spec {
	var spec Spec
	for _, uri := range uris {
		spec.Rules = append(spec.Rules, Rule{Order: 100, Preference: 10, Service: "E2U+sip", URI: uri})
	}
	return spec
}

func (s Spec) withNumber(template string) Spec { s.Number = template; return s }
func (s Spec) withPrefix(template string) Spec { s.Prefix = template; return s }
func (s Spec) withRange(first, last string) Spec {
	s.First, s.Last = first, last
	return s
}

// readText returns a line for each row that a zone for +4 takes from text.
func readText(t testing.TB, text string, spec Spec) (rows []string, job *load.Job) {
	t.Helper()
	decoded, err := load.Decode(strings.NewReader(text))
	if err != nil {
		decoded = io.MultiReader()
	}
	job = new(load.Job)
	r := newReading(job, "t.csv", spec, zone.Scope{Prefix: e164.MustParse("4")})
	if r == nil {
		return nil, job
	}
	r.add = func(added *Row) {
		if added.Outcome != Published {
			return
		}
		row := added.Key.String()
		for _, rdata := range added.NAPTRs {
			row += " " + unpackNAPTR(t, rdata).Regexp
		}
		rows = append(rows, row)
	}
	r.readText(unpack.Input{Name: "t.csv", Text: decoded})
	r.finishSource()
	return rows, job
}

func unpackNAPTR(t testing.TB, rdata []byte) naptr.Rule {
	t.Helper()
	rr, _, err := dns.UnpackRRWithHeader(dns.RR_Header{Rrtype: dns.TypeNAPTR, Rdlength: uint16(len(rdata))}, rdata, 0)
	if err != nil {
		t.Fatalf("%q is no NAPTR: %v", rdata, err)
	}
	return naptr.FromRR(rr.(*dns.NAPTR))
}

func wantRows(t *testing.T, text string, spec Spec, want ...string) {
	t.Helper()
	rows, job := readText(t, text, spec)
	if job.Err() != nil || fmt.Sprintf("%q", rows) != fmt.Sprintf("%q", want) {
		t.Errorf("%.200q\n got %q\nwant %q\nfaults: %v", text, rows, want, job.Err())
	}
}

// wantFault checks that the first fault is on line, which may be 0, and holds cause.
func wantFault(t *testing.T, text string, spec Spec, line int, cause string) {
	t.Helper()
	rows, job := readText(t, text, spec)
	if job.Err() == nil {
		t.Errorf("%.200q loaded as %.200q; want the fault %q", text, rows, cause)
	} else if fault := job.Faults.Listed[0]; fault.Line != line || !strings.Contains(fault.Message, cause) {
		t.Errorf("%.200q\n got %v\nwant line %d: %s", text, fault, line, cause)
	}
}

// loadTable returns nil after a fault.
func loadTable(job *load.Job, path string, spec Spec, scope zone.Scope) *zone.Table {
	if v := Read(job, path, spec, scope, nil, time.Now()); v != nil {
		return v.Table()
	}
	return nil
}
