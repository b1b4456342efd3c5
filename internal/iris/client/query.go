package client

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/internal/iris/xmltree"
)

// The short names of the registry types that the client has queries for.
const (
	DCHK = "dchk1"
	EREG = "ereg1"
)

// maxValue is the length in octets of the longest name or search value.
const maxValue = 1024

// Query is one thing to ask. The zero value asks for version information.
type Query struct {
	registry string
	isSearch bool
	write    func(w *xmltree.Writer) // the content of a search set
}

func (q Query) isVersion() bool { return q.write == nil }

// Lookup asks for the entity of that class and name (RFC 3981 §4.1).
func Lookup(registry, class, name string) (Query, error) {
	return Query{registry: registry, write: func(w *xmltree.Writer) {
		w.Start("lookupEntity").Attr("registryType", registry).Attr("entityClass", class).Attr("entityName", name).End()
	}}, checkValues(registry, class, name)
}

func checkValues(values ...string) error {
	for _, value := range values {
		switch {
		case strings.TrimSpace(value) == "":
			return fmt.Errorf("%q is empty; give something to ask for", value)
		case len(value) > maxValue:
			return fmt.Errorf("%.40q... has %d octets; shorten it to %d", value, len(value), maxValue)
		case !utf8.ValidString(value), strings.ContainsFunc(value, func(r rune) bool { return !xmltree.IsCharacter(r) }):
			return fmt.Errorf("%.80q holds what XML cannot carry; write it in UTF-8, without control characters", value)
		}
	}
	return nil
}

func search(name string, content func(w *xmltree.Writer)) Query {
	return Query{registry: EREG, isSearch: true, write: func(w *xmltree.Writer) {
		content(w.Start(name).Attr("xmlns", iris.URNPrefix+EREG))
		w.End()
	}}
}

// EnumsByE164 searches by prefix (RFC 4414 §3.1.1). The specificity is "more", "less" or empty.
func EnumsByE164(prefix e164.Number, specificity string) (Query, error) {
	if specificity != "" && specificity != "more" && specificity != "less" {
		return Query{}, fmt.Errorf("%.40q is not a specificity; write more or less", specificity)
	}
	return search("findEnumsByE164", func(w *xmltree.Writer) {
		w.Leaf("e164Prefix", prefix.String())
		if specificity != "" {
			w.Leaf("specificity", specificity)
		}
	}), nil
}

var (
	contactFields = []string{"commonName", "organization", "eMail", "sip", "city", "region", "postalCode"}
	hostFields    = []string{"hostName", "hostHandle", "ipV4Address", "ipV6Address"}
	roles         = []string{
		"registrant", "billingContact", "technicalContact", "administrativeContact", "legalContact",
		"zoneContact", "abuseContact", "securityContact", "otherContact",
	}
)

// EnumsByContact searches by a contact's FIELD=VALUE, in any role if role is empty (§3.1.2).
func EnumsByContact(term, role string) (Query, error) {
	c, err := parseConstraint(term, append([]string{"contactHandle"}, contactFields...))
	if err == nil && role != "" {
		role, err = oneOf("role", role, roles)
	}
	return search("findEnumsByContact", func(w *xmltree.Writer) {
		c.write(w)
		if role != "" {
			w.Leaf("role", role)
		}
	}), err
}

// Contacts searches for contacts by FIELD=VALUE (§3.1.3).
func Contacts(term string) (Query, error) {
	c, err := parseConstraint(term, contactFields)
	return search("findContacts", c.write), err
}

// EnumsByHost searches by a name server's name, its address, or FIELD=VALUE (§3.1.4).
func EnumsByHost(term string) (Query, error) {
	switch address, err := netip.ParseAddr(term); {
	case err == nil && address.Is4():
		term = "ipV4Address=" + term
	case err == nil:
		term = "ipV6Address=" + term
	case !strings.Contains(term, "="):
		term = "hostName=" + strings.TrimSuffix(term, ".")
	}
	c, err := parseConstraint(term, hostFields)
	return search("findEnumsByHost", c.write), err
}

// constraint is a field and its match forms (§3.1.5), of which the unused are empty.
type constraint struct{ field, exactMatch, beginsWith, endsWith, inDomain string }

// parseConstraint reads FIELD=VALUE, where * stands for any text and \* for a star.
func parseConstraint(term string, fields []string) (c constraint, err error) {
	field, value, found := strings.Cut(term, "=")
	if !found {
		return c, fmt.Errorf("%.80q is not FIELD=VALUE; the fields are %s", term, strings.Join(fields, ", "))
	}
	if c.field, err = oneOf("field", strings.TrimSpace(field), fields); err != nil {
		return c, err
	}
	if err := checkValues(value); err != nil {
		return c, err
	}
	// checkValues has refused the zero octet, so it can mark the wildcard.
	parts := strings.Split(strings.NewReplacer(`\*`, "*", "*", "\x00").Replace(strings.TrimSpace(value)), "\x00")
	switch {
	case len(parts) == 1:
		c.exactMatch = parts[0]
	case c.field == "commonName", c.field == "organization":
		c.beginsWith, c.endsWith = parts[0], parts[1]
		if len(parts) > 2 || c.beginsWith+c.endsWith == "" {
			err = fmt.Errorf("IRIS cannot search for %.80q; write START*, *END or START*END", value)
		}
	case c.field == "eMail", c.field == "sip":
		c.inDomain, found = strings.CutPrefix(parts[1], "@")
		if len(parts) > 2 || parts[0] != "" || !found || c.inDomain == "" {
			err = fmt.Errorf("IRIS cannot search for %.80q; write a whole address or *@DOMAIN", value)
		}
	default:
		err = fmt.Errorf("IRIS matches %s only whole; remove the *", c.field)
	}
	return c, err
}

func oneOf(kind, given string, names []string) (string, error) {
	i := slices.IndexFunc(names, func(name string) bool { return strings.EqualFold(name, given) })
	if i < 0 {
		return "", fmt.Errorf("%.40q is not a %s here; write one of %s", given, kind, strings.Join(names, ", "))
	}
	return names[i], nil
}

func (c constraint) write(w *xmltree.Writer) {
	w.Start(c.field)
	for _, form := range [...]struct{ name, text string }{
		{"exactMatch", c.exactMatch}, {"beginsWith", c.beginsWith}, {"endsWith", c.endsWith}, {"inDomain", c.inDomain},
	} {
		if form.text != "" {
			w.Leaf(form.name, form.text)
		}
	}
	w.End()
}

// writeRequest adds a request with one search set for each query, and ends the document.
func writeRequest(w *xmltree.Writer, queries []Query) []byte {
	w.Start("request").Attr("xmlns", iris.Namespace)
	for _, q := range queries {
		q.write(w.Start("searchSet"))
		w.End()
	}
	return w.Finish()
}
