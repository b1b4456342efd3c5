package naptr

import (
	"bytes"
	"fmt"
	"regexp"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
)

// The values of Finding.Field.
const (
	FieldFlags       = "flags"
	FieldService     = "service"
	FieldRegexp      = "regexp"
	FieldReplacement = "replacement"
)

// Finding is one thing wrong with a rule.
type Finding struct {
	// Fatal says that BIND refuses the record. Other findings merely fail a call.
	Fatal bool
	// Message gives the cause and, after a semicolon, the fix.
	Field, Message string
}

// String returns the field and the message.
func (f Finding) String() string { return "NAPTR " + f.Field + ": " + f.Message }

// maxCachedPatterns bounds a Checker's memory.
const maxCachedPatterns = 1024

// Checker checks rules against RFC 3402, 3403 and 6116. The zero value is
// ready, for one goroutine. A sound rule costs no allocation.
type Checker struct {
	patterns map[string]*checkedPattern
	scratch  []byte
	findings []Finding
}

// checkedPattern is either a fixed start that numbers must have, or a compiled pattern.
type checkedPattern struct {
	groups int

	start e164.Number
	exact bool

	matcher *regexp.Regexp
	refused error  // why BIND refuses it
	warning string // why it cannot work
}

// fields are the parts of a NAPTR's RDATA that can be wrong.
type fields struct{ flags, service, regexp, replacement []byte }

func (f *fields) hasReplacement() bool { return len(f.replacement) > 1 }

// Check returns what is wrong with the uncompressed RDATA of a NAPTR. number is
// its owner's, or 0 when the owner is not one number. The rules of other
// applications than ENUM get only the checks of RFC 3402 and 3403.
func (c *Checker) Check(rdata []byte, number e164.Number) []Finding {
	var f fields
	if !f.unpack(rdata) {
		return []Finding{
			{
				true, FieldReplacement, "the data does not end with a domain name after three strings; " +
					"write the record's six fields as text",
			},
		}
	}
	c.findings = nil
	// A "u" rule at a number is meant for ENUM, whatever its service says.
	isENUM := mentionsE2U(f.service) || number != 0 && isTerminal(f.flags)
	if isENUM {
		c.checkENUMFields(&f)
	} else {
		c.checkOtherFields(&f)
	}
	if len(f.regexp) > 0 {
		c.checkExpression(f.regexp, number, isENUM && len(f.flags) > 0)
	}
	return c.findings
}

func (f *fields) unpack(rdata []byte) bool {
	// A failed cut leaves nothing, and so fails the test of the name.
	rest := rdata[min(4, len(rdata)):]
	f.flags, rest, _ = cutString(rest)
	f.service, rest, _ = cutString(rest)
	f.regexp, f.replacement, _ = cutString(rest)
	return isWireName(f.replacement)
}

func isTerminal(flags []byte) bool { return len(flags) == 1 && lower(flags[0]) == 'u' }

func (c *Checker) warn(field, message string) {
	c.findings = append(c.findings, Finding{false, field, message})
}

func (c *Checker) checkOtherFields(f *fields) {
	for _, flag := range f.flags {
		if !isLetter(flag) && !isDigit(flag) {
			c.warn(FieldFlags, fmt.Sprintf("%q holds more than letters and digits; check the order of the fields", f.flags))
			break
		}
	}
	switch {
	case len(f.regexp) > 0 && f.hasReplacement():
		c.warn(FieldReplacement, "a rule has a regexp or a replacement, never both; empty one of them")
	case len(f.regexp) == 0 && !f.hasReplacement():
		c.warn(FieldReplacement, "the rule has neither a regexp nor a replacement, so it leads nowhere; give one of them")
	}
}

func (c *Checker) checkENUMFields(f *fields) {
	if len(f.flags) == 0 {
		c.checkNonTerminal(f)
		return
	}
	if !isTerminal(f.flags) {
		c.warn(FieldFlags, fmt.Sprintf(`ENUM clients skip a rule with the flags %q; write "u"`, f.flags))
	}
	if !isServiceField(f.service) {
		c.warn(FieldService, fmt.Sprintf("%q is not an ENUM service by RFC 6116; write %q", f.service,
			likelyService(f.service)))
	}
	switch {
	case f.hasReplacement() && bytes.ContainsAny(replacementText(f), ":@"):
		c.warn(FieldReplacement, `it holds a URI, but takes only a domain name; `+
			`write the URI in the regexp, as in "!^.*$!URI!", and . here`)
	case f.hasReplacement():
		c.warn(FieldReplacement, `a "u" rule gives its URI by the regexp alone; write . here`)
	case len(f.regexp) == 0:
		c.warn(FieldRegexp, "the rule yields no URI: "+errNoExpression.Error())
	}
}

func replacementText(f *fields) []byte {
	name, _, _ := dns.UnpackDomainName(f.replacement, 0) // unpack has checked it
	return []byte(name)
}

// checkNonTerminal follows RFC 6116 §5.1.
func (c *Checker) checkNonTerminal(f *fields) {
	switch {
	case !f.hasReplacement():
		c.warn(FieldFlags, `without a flag the rule must name the next domain in its replacement; `+
			`write "u" for a rule that yields a URI`)
	case len(f.regexp) > 0:
		c.warn(FieldRegexp, `clients ignore the regexp of a rule without flags; write ""`)
	}
}

func (c *Checker) checkExpression(text []byte, number e164.Number, yieldsURI bool) {
	var p checkedPattern
	e, err := splitExpression(text)
	if err == nil {
		if !p.readFixedStart(e.pattern) {
			p = *c.compiled(e.pattern)
		}
		err = p.refused
	}
	if err == nil {
		err = e.checkReferences(p.groups)
	}
	if err != nil {
		c.findings = append(c.findings, Finding{true, FieldRegexp, err.Error()})
		return
	}
	if !yieldsURI {
		return
	}
	switch {
	case p.warning != "":
		c.warn(FieldRegexp, p.warning)
	case number != 0 && !c.matches(&p, number):
		c.warn(FieldRegexp, fmt.Sprintf(`the pattern "%s" does not match %s, the record's own number; write ^.*$ or ^(.*)$`,
			escape(string(e.pattern)), number))
	}
	c.checkURI(&e, p.groups)
}

// readFixedStart reads the patterns that differ from number to number, and
// would so defeat the cache: ^\+43123$ and ^\+43123.*$, with any groups.
func (p *checkedPattern) readFixedStart(text []byte) bool {
	if len(text) < 2 || text[0] != '^' || text[len(text)-1] != '$' {
		return false
	}
	p.exact = true
	openGroups, plus := 0, false
	for i := 1; i < len(text)-1; i++ {
		switch c := text[i]; {
		case isDigit(c) && plus && p.exact && p.start.Len() < e164.MaxDigits:
			p.start = p.start.Append(c - '0')
		case c == '(':
			p.groups++
			openGroups++
		case c == ')' && openGroups > 0:
			openGroups--
		case c == '\\' && text[i+1] == '+' && !plus && p.exact:
			plus = true
			i++
		case c == '.' && text[i+1] == '*':
			p.exact = false
			i++
		default:
			return false
		}
	}
	return openGroups == 0
}

func (c *Checker) compiled(text []byte) *checkedPattern {
	if known, ok := c.patterns[string(text)]; ok {
		return known
	}
	p, err := parsePattern(text)
	checked := &checkedPattern{groups: p.groups, refused: err}
	if p.perlEscape != 0 {
		checked.warning = fmt.Sprintf(`\%c is not POSIX, so most clients never match it; write [0-9] for a digit`,
			p.perlEscape)
	} else if checked.matcher, err = p.compile(); err != nil {
		checked.warning = err.Error()
	}
	if c.patterns == nil || len(c.patterns) == maxCachedPatterns {
		c.patterns = map[string]*checkedPattern{}
	}
	c.patterns[string(text)] = checked
	return checked
}

func (c *Checker) matches(p *checkedPattern, number e164.Number) bool {
	switch {
	case p.matcher != nil:
		c.scratch = number.AppendTo(c.scratch[:0])
		return p.matcher.Match(c.scratch)
	case p.exact:
		return number == p.start
	}
	return number.HasPrefix(p.start)
}

// uriOctets marks what RFC 3986 §2 allows in a URI, but for the percent sign.
var uriOctets = func() (allowed [256]bool) {
	for c := range allowed {
		allowed[c] = isLetter(byte(c)) || isDigit(byte(c)) || bytes.IndexByte([]byte("-._~:/?#[]@!$&'()*+,;="), byte(c)) >= 0
	}
	return allowed
}()

func isHex(c byte) bool { return isDigit(c) || 'a' <= lower(c) && lower(c) <= 'f' }

const lostBackslash = `a back-reference has lost its backslash; in a master file write \\%d`

func (c *Checker) checkURI(e *expression, groups int) {
	// A group holds only digits and a plus sign, so any digit can stand for it.
	c.scratch = e.appendExpanded(c.scratch[:0], func(b []byte, _ int) []byte { return append(b, '0') })
	uri := c.scratch
	if !hasScheme(uri) {
		c.warn(FieldRegexp, fmt.Sprintf(
			`the rule yields "%s", which is not a URI; start it with a scheme such as sip: or tel:`,
			escape(string(e.replacement))))
		return
	}
	for i, octet := range uri {
		switch {
		case uriOctets[octet], octet == '%' && i+2 < len(uri) && isHex(uri[i+1]) && isHex(uri[i+2]):
			continue
		case int(octet) <= min(groups, 9):
			c.warn(FieldRegexp, fmt.Sprintf(lostBackslash, octet))
		default:
			c.warn(FieldRegexp, fmt.Sprintf("a URI cannot hold %q; write %%%02X", uri[i:i+1], octet))
		}
		return
	}
	c.checkPortability(uri)
	if groups > 0 && e.highestReference == 0 {
		if group := loneDigitUser(uri); 1 <= group && group <= groups {
			c.warn(FieldRegexp, fmt.Sprintf(lostBackslash, group))
		}
	}
}

// loneDigitUser returns 1 for sip:1@host or tel:+1, which is what lenient zone
// parsers make of \1, and 0 if the URI does not start with a digit alone.
func loneDigitUser(uri []byte) int {
	user := bytes.TrimPrefix(uri[bytes.IndexByte(uri, ':')+1:], []byte("+"))
	if len(user) == 0 || !isDigit(user[0]) || len(user) > 1 && user[1] != '@' && user[1] != ';' {
		return 0
	}
	return int(user[0] - '0')
}
