package registry

import (
	"errors"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/idna"
	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// ErrName is the error for what is not a domain name.
var ErrName = errors.New("a domain name has labels of 1 to 63 letters, digits, hyphens or underscores, " +
	"and at most 253 characters")

const (
	maxLabel = 63
	maxName  = 253
)

// CheckName accepts a domain name in ASCII with no final dot.
func CheckName(name string) error {
	length := 0
	for i := range len(name) {
		switch b := name[i]; {
		case b == '.' && length > 0:
			length = 0
		case length < maxLabel && ('0' <= b && b <= '9' || 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z' ||
			b == '-' || b == '_'):
			length++
		default:
			return ErrName
		}
	}
	if length == 0 || len(name) > maxName {
		return ErrName
	}
	return nil
}

var idnaProfile = idna.New(idna.MapForLookup(), idna.StrictDomainName(false), idna.CheckHyphens(false), idna.BidiRule())

// ParseName returns a name, internationalized or not, in ASCII and lower case with no final dot.
func ParseName(text string) (string, error) {
	name := strings.ToLower(text)
	if !isASCII(text) {
		if len(text) > utf8.UTFMax*maxName { // Punycode takes quadratic time
			return "", ErrName
		}
		var err error
		if name, err = idnaProfile.ToASCII(text); err != nil {
			return "", ErrName
		}
	}
	name = strings.TrimSuffix(name, ".")
	return name, CheckName(name)
}

// UnicodeName returns the internationalized form of a lower-case name, if it has one.
func UnicodeName(name string) (string, bool) {
	if !strings.Contains(name, "xn--") {
		return "", false
	}
	unicode, err := idnaProfile.ToUnicode(name)
	return unicode, err == nil && unicode != name
}

var languageTag = regexp.MustCompile(`^[a-zA-Z]{1,8}(-[a-zA-Z0-9]{1,8})*$`)

// IsLanguageTag reports whether a text is of XML Schema's type "language".
func IsLanguageTag(text string) bool { return languageTag.MatchString(text) }

func isASCII(text string) bool {
	for i := range len(text) {
		if text[i] >= utf8.RuneSelf {
			return false
		}
	}
	return true
}

var caseFolder = cases.Fold() // has no state, unlike other Casers

// Fold returns one form for all texts that differ only in case or Unicode form.
func Fold(text string) string {
	if isASCII(text) {
		return strings.ToLower(text)
	}
	return norm.NFKC.String(caseFolder.String(norm.NFKD.String(text)))
}

// foldDomain is nameprep (RFC 4414 §3.1.5), carried on to the ASCII form.
func foldDomain(domain string) string {
	domain = Fold(domain)
	if name, err := ParseName(domain); err == nil {
		return name
	}
	return domain
}

// foldMailbox folds an e-mail address or SIP URI, and returns its domain too.
func foldMailbox(address string) (folded, domain string) {
	address = Fold(address)
	start := strings.LastIndexByte(address, '@') + 1
	if start == 0 { // sip:example.net
		start = strings.IndexByte(address, ':') + 1
	}
	end := start + strings.IndexAny(address[start:]+";", ":;?>")
	domain = foldDomain(address[start:end])
	if domain != address[start:end] {
		address = address[:start] + domain + address[end:]
	}
	return address, domain
}
