package master

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"slices"
	"unicode/utf8"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/load"
)

// A scope is what an included file may change without effect on the file that includes it.
type scope struct {
	origin     []byte
	originText string
	owner      []byte // of the last record; empty before the first
	ownerLost  bool   // the last owner was faulty, so the records that share it are passed over
}

// A parser reads a master file and those that it includes.
type parser struct {
	job          *load.Job
	zone, suffix []byte
	// emit takes each record, with its data in p.data, and the tokens of that data.
	emit func(owner []byte, rrtype uint16, ttl uint32, tokens []token) error

	scope
	at       load.Place
	ttls     ttls
	data     []byte
	warnings warnings

	top      string        // the path of the master file
	reading  []fs.FileInfo // it, and the chain of includes down to here
	included int
	lost     bool // a fault has cost a record
}

func newParser(job *load.Job, path, origin, suffix string) *parser {
	p := &parser{job: job, top: path, at: load.Place{File: path}}
	p.zone, _ = dnswire.PackName(nil, origin)
	p.suffix, _ = dnswire.PackName(nil, suffix)
	p.setOrigin(p.zone)
	return p
}

func (p *parser) setOrigin(origin []byte) { p.origin, p.originText = origin, dnswire.NameText(origin) }

// run reads the master file.
func (p *parser) run() {
	text, err := p.job.Open(p.top)
	if err != nil {
		p.reject(err)
		return
	}
	p.read(p.top, text)
}

// reject reports a fault that costs a record, or the rest of a file.
func (p *parser) reject(err error) {
	p.lost = true
	p.job.Faultf(p.at.File, p.at.Line, "%v", err)
}

// read reads and closes the file that the job has just opened.
func (p *parser) read(path string, text io.ReadCloser) {
	defer text.Close()
	p.reading = append(p.reading, identify(path))
	defer func() { p.reading = p.reading[:len(p.reading)-1] }()

	for s := newScanner(text); ; {
		err := s.next()
		p.at = load.Place{File: path, Line: s.line + s.errLine}
		switch {
		case errors.Is(err, io.EOF):
			return
		case err != nil:
			p.reject(err)
			return
		case s.err != nil:
			p.ownerLost = p.ownerLost || !s.indented
			err = s.err
		case len(s.tokens) == 0:
		case !s.indented && !s.tokens[0].quoted && s.tokens[0].text[0] == '$':
			err = p.directive(s.tokens)
		default:
			err = p.record(&s.entry)
		}
		if err != nil {
			p.reject(withLikelyCause(err, &s.entry))
		}
	}
}

func (p *parser) record(e *entry) (err error) {
	tokens := e.tokens
	if !e.indented {
		p.owner, err = p.appendName(p.owner[:0], tokens[0].text)
		p.ownerLost = err != nil
		if p.ownerLost {
			return fmt.Errorf("the name %s: %w", show(tokens[0].text), err)
		}
		tokens = tokens[1:]
	}
	var h header
	if tokens, err = p.readHeader(&h, tokens); err != nil || p.ownerLost {
		return err
	}
	if len(p.owner) == 0 {
		return errors.New("the line starts with a blank, which repeats the name before it, but there is none; " +
			"start it with a name, or @ for the zone")
	}
	return p.add(p.owner, &h, tokens)
}

// appendName is the function of that name for the current origin, with a warning of likely slips.
func (p *parser) appendName(b, text []byte) ([]byte, error) {
	start := len(b)
	b, relative, err := appendName(b, text, p.origin)
	if err != nil {
		return b, err
	}
	if relative && p.lacksDot(b[start:]) {
		p.warn("the name %s has no final dot, so it means %s; add the dot", show(text),
			show([]byte(dnswire.NameText(b[start:]))))
	}
	var all byte
	for _, c := range text {
		all |= c
	}
	if all >= utf8.RuneSelf { // Some octet has its top bit set.
		p.warn("the name %s is not ASCII, so no client will ask for it; retype it, in its xn-- form if it is meant so",
			show(text))
	}
	return b, nil
}

// lacksDot reports whether a relative name ended in the suffix before the origin went after it.
func (p *parser) lacksDot(name []byte) bool {
	end, suffix := len(name)-len(p.origin), p.suffix[:len(p.suffix)-1]
	if len(suffix) == 0 || end < len(suffix) || !equalFold(name[end-len(suffix):end], suffix) {
		return false
	}
	// One label may well be meant as written: "test" in the zone "test".
	return 1+int(name[0]) < end && labelsAbove(name[:end], suffix) >= 0
}

// A header is what stands between a record's owner and its data.
type header struct {
	rrtype uint16
	blr    bool // in place of a type
	ttl    uint32
	hasTTL bool
}

// readHeader takes a TTL and a class, each optional and in either order, and the
// type. It returns the tokens that follow.
func (p *parser) readHeader(h *header, tokens []token) (data []token, err error) {
	hasClass := false
	for i := range tokens {
		switch text := tokens[i].text; {
		case tokens[i].quoted:
			return nil, fmt.Errorf("the text %s stands where the record type belongs; "+
				"add the type, and put ( ) around a record of several lines", show(text))
		case isDigit(text[0]) && !h.hasTTL:
			if h.ttl, err = p.parseTTL(text); err != nil {
				return nil, err
			}
			h.hasTTL = true
		case !hasClass && (equalFold(text, "IN") || equalFold(text, "CLASS1")):
			hasClass = true
		default:
			var known bool
			h.rrtype, known = parseType(text)
			h.blr = !known && equalFold(text, "BLR")
			if !known && !h.blr {
				return nil, typeError(text)
			}
			return tokens[i+1:], nil
		}
	}
	return nil, errors.New("the record has no type; write NAME [TTL] [IN] TYPE DATA, or put ; before a comment")
}

func typeError(text []byte) error {
	isClass := func(name string) bool { return equalFold(text[:min(len(text), 5)], name) }
	if slices.ContainsFunc([]string{"CH", "CHAOS", "HS", "CS", "CLASS"}, isClass) {
		return fmt.Errorf("the class %s is not served; write IN, or leave it out", show(text))
	}
	return fmt.Errorf("%s is not a record type; write NAME [TTL] [IN] TYPE DATA, "+
		"with TYPEnnn for a type that has no name", show(text))
}

func (p *parser) parseTTL(text []byte) (uint32, error) {
	ttl, err := parseSeconds(text)
	if err != nil {
		return 0, fmt.Errorf("the TTL %s: %w", show(text), err)
	}
	if ttl > math.MaxInt32 {
		p.warn("the TTL %s is over 2147483647, and so counts as 0 (RFC 2181 §8); lower it", show(text))
		return 0, nil
	}
	return ttl, nil
}

// add encodes and emits one record, or the three of a BLR.
func (p *parser) add(owner []byte, h *header, tokens []token) error {
	if h.blr {
		return p.addBLR(owner, p.ttlOf(h), tokens)
	}
	if err := p.encode(h.rrtype, tokens); err != nil {
		// Later records should not fail for want of the TTL that this one would have set.
		p.ttls.known = true
		return err
	}
	return p.emit(owner, h.rrtype, p.ttlOf(h), tokens)
}

// ttls is what a record without a TTL gets.
type ttls struct {
	value uint32
	known bool
	fixed bool // by $TTL or the SOA; else value follows the last TTL stated
}

// ttlOf follows BIND: $TTL (RFC 2308 §4), else the last TTL stated (RFC 1035
// §5.1), else the minimum of the SOA whose data is in p.data.
func (p *parser) ttlOf(h *header) uint32 {
	switch {
	case h.hasTTL:
		if !p.ttls.fixed {
			p.ttls = ttls{value: h.ttl, known: true}
		}
		return h.ttl
	case p.ttls.known:
	case h.rrtype == dns.TypeSOA && len(p.data) >= 4:
		p.ttls = ttls{binary.BigEndian.Uint32(p.data[len(p.data)-4:]), true, true}
	default:
		p.job.Faultf(p.at.File, p.at.Line,
			"the record has no TTL, and nothing before it gives one; start the file with: $TTL 3600")
		p.ttls.known = true
	}
	return p.ttls.value
}
