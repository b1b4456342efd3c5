package registration

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/registry"
)

// Limits on a value, in characters.
const (
	maxLine = 1000
	maxText = 16_000
)

// scalar returns the canonical form of a value, or "" after a fault or for a
// flag that is off. It goes by the field's type and never by YAML's guess, so
// that +43123 and NO stay text.
func (l *loader) scalar(f *registry.Field, n *yaml.Node) string {
	switch {
	case n.Kind != yaml.ScalarNode:
		l.faultf(n, "%s takes text, not a list or map; put the value in quotes if it holds a colon or brackets", f.Name)
		return ""
	case n.Style&yaml.TaggedStyle != 0 && !slices.Contains(plainTags, n.Tag):
		l.faultf(n, "%s has the tag %.60q, which is not supported; put text that starts with ! in quotes", f.Name, n.Tag)
		return ""
	}
	text, err := clean(n.Value, f.Type == registry.Text)
	if err == nil {
		text, err = canonical(f.Type, text)
	}
	switch {
	case err != nil && f.Type == registry.Number:
		l.faultf(n, "%s: %v", f.Name, err)
	case err != nil:
		l.faultf(n, "%s %.60q: %v", f.Name, n.Value, err)
	case f.Choices != nil && !slices.Contains(f.Choices, text):
		l.unknown(n, "a value of "+f.Name, f.Choices)
	default:
		return text
	}
	return ""
}

var plainTags = []string{"!!str", "!!int", "!!float", "!!bool", "!!timestamp"}

// clean trims a text, and collapses the white space of one line as XML Schema does.
func clean(text string, multiline bool) (string, error) {
	limit := maxLine
	text = strings.TrimSpace(text)
	if multiline {
		limit = maxText
	} else if strings.ContainsAny(text, "\t\n\r") || strings.Contains(text, "  ") {
		text = strings.Join(strings.FieldsFunc(text, isXMLSpace), " ")
	}
	if text == "" {
		return "", errors.New("it is empty; fill it in")
	}
	if len(text) > limit && utf8.RuneCountInString(text) > limit {
		return "", fmt.Errorf("it has more than %d characters; shorten it", limit)
	}
	if i := strings.IndexFunc(text, isControl); i >= 0 {
		r, _ := utf8.DecodeRuneInString(text[i:])
		return "", fmt.Errorf("it holds the control character %U; remove that", r)
	}
	return text, nil
}

func isXMLSpace(r rune) bool { return r == ' ' || r == '\t' || r == '\n' || r == '\r' }

func isControl(r rune) bool {
	return unicode.IsControl(r) && !isXMLSpace(r) || r == 0xfffe || r == 0xffff
}

func canonical(t registry.Type, text string) (string, error) {
	switch t {
	case registry.Date:
		return parseDate(text)
	case registry.Number:
		number, err := e164.Parse(text)
		return number.String(), err
	case registry.Phone: // RFC 4414 §3.2.5
		if _, err := e164.Parse(text); err != nil && text[0] == '+' {
			return "", errors.Unwrap(err)
		}
	case registry.Name:
		name, err := registry.ParseName(text)
		if err != nil {
			return "", fmt.Errorf("%w; correct it", err)
		}
		return name, nil
	case registry.Branch:
		if registry.CheckName(text) != nil || strings.Contains(text, ".") ||
			len(text) == 1 && unicode.IsDigit(rune(text[0])) {
			return "", errors.New("it is not a branch label; write one label that is not a digit, such as carrier or i")
		}
		return strings.ToLower(text), nil
	case registry.IPv4, registry.IPv6:
		address, err := netip.ParseAddr(text)
		if err != nil || address.Is4() != (t == registry.IPv4) || address.Zone() != "" {
			return "", errors.New("it is not an address of that IP version; write it as 192.0.2.1 or 2001:db8::1")
		}
		return address.String(), nil
	case registry.Language:
		if !registry.IsLanguageTag(text) {
			return "", errors.New("it is not a language tag; write it as de or de-AT")
		}
	case registry.URI:
		if u, err := url.Parse(text); err != nil || !uriPattern.MatchString(text) || strings.HasSuffix(u.Host, ":") {
			return "", errors.New("it is not a URI; percent-encode spaces, brackets and any % that stands for itself")
		}
	case registry.Flag:
		return parseFlag(text)
	}
	return text, nil
}

const uriCharacters = `([^\s%#\[\]<>"{}|\\^` + "`" + `]|%[0-9a-fA-F]{2})*`

var uriPattern = regexp.MustCompile(`^([a-zA-Z][-+.a-zA-Z0-9]*://\[[0-9a-fA-F:.]+\])?` + uriCharacters + `(#` +
	uriCharacters + `)?$`)

func parseFlag(text string) (string, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		return "true", nil
	case "false", "no", "off":
		return "", nil
	}
	return "", errors.New("it is neither true nor false; write one of those")
}

var datePattern = regexp.MustCompile(
	`(?i)^(\d{4}-\d\d?-\d\d?)(?:[T ](\d\d?:\d\d)(:\d\d(?:[.,]\d+)?)? ?(?:Z|UTC|GMT|([-+]\d\d)(?::?(\d\d))?)?)?$`)

var errDate = errors.New("it is not a date; write it as 2030-01-31 or 2030-01-31T12:00:00+01:00")

// parseDate takes the forms in which day and month cannot be confused. A time
// without an offset is in UTC, wherever the server runs.
func parseDate(text string) (string, error) {
	var t time.Time
	var err error
	for _, layout := range []string{time.DateOnly, time.RFC3339, "2006/1/2", "2 Jan 2006", "2 January 2006"} {
		if t, err = time.Parse(layout, text); err == nil {
			break
		}
	}
	if err != nil {
		m := datePattern.FindStringSubmatch(text)
		if m == nil {
			return "", errDate
		}
		t, err = time.Parse("2006-1-2 15:04:05-07:00",
			m[1]+" "+cmp.Or(m[2], "00:00")+cmp.Or(m[3], ":00")+cmp.Or(m[4], "+00")+":"+cmp.Or(m[5], "00"))
	}
	t = t.UTC()
	if err != nil || t.Year() < 1 || t.Year() > 9999 {
		return "", errDate
	}
	return t.Format(time.RFC3339Nano), nil
}
