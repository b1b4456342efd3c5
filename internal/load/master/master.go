package master

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/naptr"
	"github.com/dialtree/dialtree/internal/zone"
)

// Load reads the zone origin, whose numbers are encoded under suffix. Both must be
// valid names. It returns nil after reporting faults to job.
func Load(job *load.Job, path, origin, suffix string) *zone.Layer {
	before := job.Faults.Count
	l := &loader{parser: newParser(job, path, origin, suffix), builder: zone.NewBuilder(origin, suffix)}
	l.emit = l.store
	l.builder.WithoutNS = true
	l.run()
	l.warnings.report(job)
	if job.Context != nil && job.Context.Err() != nil {
		l.reject(job.Context.Err())
		return nil
	}
	layer, err := l.builder.Build()
	if err != nil {
		l.reportNames(err)
	}
	if job.Faults.Count > before {
		return nil
	}
	if !slices.ContainsFunc(layer.Records(origin), func(r zone.Record) bool { return r.Type == dns.TypeNS }) {
		job.Warnf(l.soa.File, l.soa.Line, "the zone has no NS record, so secondaries will refuse it; "+
			"add: @ IN NS ns1.example.net.")
	}
	return layer
}

// A loader checks the records of a parser and builds a zone of them.
type loader struct {
	*parser
	builder *zone.Builder
	checker naptr.Checker

	soa        load.Place
	foreignSOA load.Fault // of an SOA outside the zone, in case there is none inside
}

func (l *loader) store(owner []byte, rrtype uint16, ttl uint32, tokens []token) error {
	if err := l.refusal(owner, rrtype); err != nil {
		return err
	}
	switch err := l.builder.Add(owner, rrtype, ttl, l.data); {
	case err == nil:
	case errors.Is(err, zone.ErrOutsideZone):
		l.skipOutsider(owner, rrtype)
		return nil
	default:
		return err
	}
	if rrtype == dns.TypeSOA {
		l.soa = l.at
	}
	if rrtype == dns.TypeNAPTR {
		return l.checkRule(owner, tokens)
	}
	return nil
}

// refusal returns an error for a well-formed record that BIND would not load.
func (l *loader) refusal(owner []byte, rrtype uint16) error {
	switch {
	case rrtype == dns.TypeNS && owner[0] == 1 && owner[1] == '*':
		return errors.New("a wildcard cannot be delegated (RFC 4592 §4.2); delegate the name above it, or each digit")
	case rrtype == dns.TypeDS && equalFold(owner, l.zone):
		return errors.New("a zone's own DS record belongs in its parent zone; move it there")
	case rrtype == dns.TypeMD || rrtype == dns.TypeMF:
		return errors.New("MD and MF records are obsolete (RFC 1035 §3.3.4); use MX")
	}
	return nil
}

func (l *loader) skipOutsider(owner []byte, rrtype uint16) {
	l.warn(`"%s" is outside the zone %s, so the record is left out; fix the name or $ORIGIN, or move it to its own zone`,
		dnswire.NameText(owner), dnswire.NameText(l.zone))
	if rrtype == dns.TypeSOA {
		l.foreignSOA = load.Fault{File: l.at.File, Line: l.at.Line, Message: fmt.Sprintf(
			"the SOA is for %s, but the file is loaded as the zone %s; fix $ORIGIN, or the zone's name in the Corefile",
			dnswire.NameText(owner), dnswire.NameText(l.zone))}
	}
}

func (l *loader) checkRule(owner []byte, tokens []token) error {
	const regexpField = 4
	for _, finding := range l.checker.Check(l.data, l.numberOf(owner)) {
		message := finding.String()
		if len(tokens) > regexpField && finding.Field == naptr.FieldRegexp {
			message += lostBackslash(tokens[regexpField].text)
		}
		if finding.Fatal {
			return errors.New(message)
		}
		l.warnText(message)
	}
	return nil
}

// reportNames reports what Build found, at the lines that a second pass finds.
func (l *loader) reportNames(err error) {
	var faults zone.NameErrors
	if !errors.As(err, &faults) {
		l.job.Faultf(l.top, 0, "%v", err)
		return
	}
	var names []string
	var kept zone.NameErrors
	for _, fault := range faults {
		switch lacking := strings.HasPrefix(fault.Reason, "the zone has no "); {
		case lacking && l.foreignSOA.File != "":
			l.job.Faultf(l.foreignSOA.File, l.foreignSOA.Line, "%s", l.foreignSOA.Message)
		case lacking && l.lost: // it may be among the faulty lines
		default:
			names, kept = append(names, fault.Name), append(kept, fault)
		}
	}
	found := Find(l.job.Context, l.top, dnswire.NameText(l.zone), dnswire.NameText(l.suffix), names)
	for _, fault := range kept {
		at, also := blame(found[fault.Name], fault.Reason)
		if at.File == "" {
			at.File = l.top
		}
		l.job.Faultf(at.File, at.Line, "%v%s", fault, also)
	}
}

// blame picks the last record of a type that reason names, and points to another of the name.
func blame(records []Record, reason string) (at load.Place, also string) {
	if len(records) == 0 {
		return load.Place{}, ""
	}
	cause, _, _ := strings.Cut(reason, ";")
	for _, r := range records {
		if strings.Contains(cause+" ", " "+typeText(r.Type)+" ") || strings.Contains(cause, " "+typeText(r.Type)+",") {
			at = r.Place
		}
	}
	if at.File == "" {
		return records[0].Place, ""
	}
	for _, r := range records {
		if r.Place != at {
			return at, " (see also " + nameFrom(r.Place, at) + ")"
		}
	}
	return at, ""
}
