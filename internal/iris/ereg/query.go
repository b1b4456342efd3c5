package ereg

import (
	"slices"
	"strings"

	"golang.org/x/text/language"

	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/internal/iris/xmltree"
	"github.com/dialtree/dialtree/internal/registry"
)

// Search implements iris.RegistryType (§3.1).
func (Type) Search(r *iris.Reply, query *xmltree.Element) error {
	var find func(*registry.View, *cursor) ([]registry.EnumInfo, error)
	switch query.Name {
	case "findContacts":
		contacts, err := findContacts(&r.View, &cursor{query.First})
		return answer(r, contacts, err, (*writer).entity)
	case "findEnumsByE164":
		find = findEnumsByE164
	case "findEnumsByContact":
		find = findEnumsByContact
	case "findEnumsByHost":
		find = findEnumsByHost
	default:
		return iris.Fail(iris.QueryNotSupported, "ereg1 has no such query")
	}
	enums, err := find(&r.View, &cursor{query.First})
	return answer(r, enums, err, (*writer).enum)
}

// cursor reads children in the order of the schema. A search must not pass over
// one that it does not know, for it would then answer another question.
type cursor struct{ next *xmltree.Element }

// take returns the next child if it has that name, and else nil.
func (c *cursor) take(name string) *xmltree.Element {
	e := c.next
	if !e.Is(namespace, name) {
		return nil
	}
	c.next = e.Next
	return e
}

// takeAny returns the name of the next child, and a cursor over its children.
func (c *cursor) takeAny() (name string, children *cursor) {
	if c.next == nil || c.next.Space != namespace {
		return "", &cursor{}
	}
	e := c.take(c.next.Name)
	return e.Name, &cursor{e.First}
}

func (c *cursor) done() bool { return c.next == nil }

func invalid(explanation string) error { return iris.Fail(iris.InvalidSearch, explanation) }

var specificities = map[string]registry.Specificity{"more": registry.Longer, "less": registry.Shorter}

func findEnumsByE164(view *registry.View, c *cursor) ([]registry.EnumInfo, error) {
	text, narrowed := c.take("e164Prefix").Token(), c.take("specificity")
	prefix, ok := digitsOf(text)
	if !ok || prefix == 0 && text != "+" {
		return nil, invalid("findEnumsByE164 needs an e164Prefix of at most 15 digits")
	}
	specificity, known := specificities[narrowed.Token()]
	if narrowed != nil && !known || !c.done() {
		return nil, invalid("only a specificity of less or more may follow the e164Prefix")
	}
	return view.EnumsByPrefix(prefix, specificity)
}

var hostClasses = map[string]string{
	"hostName": "host-name", "hostHandle": "host-handle", "ipV4Address": "ipv4-address", "ipV6Address": "ipv6-address",
}

func findEnumsByHost(view *registry.View, c *cursor) ([]registry.EnumInfo, error) {
	field, forms := c.takeAny()
	class, exact := hostClasses[field], forms.take("exactMatch")
	if class == "" || exact == nil || !forms.done() || !c.done() {
		return nil, invalid("findEnumsByHost needs an exactMatch on one of hostName, hostHandle, ipV4Address and ipV6Address")
	}
	names, err := lookupHosts(view, class, exact.Token())
	if err != nil {
		return nil, err
	}
	return view.EnumsByHost(names)
}

func findContacts(view *registry.View, c *cursor) ([]*registry.Entity, error) {
	match, err := readMatch(c, false)
	if err == nil {
		err = checkLanguages(view, c)
	}
	if err != nil {
		return nil, err
	}
	return view.Contacts(match)
}

func findEnumsByContact(view *registry.View, c *cursor) ([]registry.EnumInfo, error) {
	match, err := readMatch(c, true)
	if err != nil {
		return nil, err
	}
	roles := registry.Roles
	if role := c.take("role"); role != nil {
		roles = []string{role.Token()}
		if !slices.Contains(registry.Roles, roles[0]) {
			return nil, invalid("the roles are " + strings.Join(registry.Roles, ", "))
		}
	}
	if err := checkLanguages(view, c); err != nil {
		return nil, err
	}
	return view.EnumsByContact(match, roles)
}

func readMatch(c *cursor, allowHandle bool) (registry.Match, error) {
	field, forms := c.takeAny()
	allowed, known := registry.ContactSearches[field]
	if !known && (!allowHandle || field != registry.Contact.Handle) {
		return registry.Match{}, invalid(
			"contacts are found by commonName, organization, eMail, sip, city, region or postalCode")
	}
	m, ok := registry.Match{Field: field}, false
	if exact := forms.take("exactMatch"); exact != nil {
		m.Exact, ok = exact.Token(), true
	} else if allowed.InDomain {
		m.InDomain = forms.take("inDomain").Token()
		_, err := registry.ParseName(m.InDomain)
		ok = err == nil
	} else if allowed.Partial {
		start, end := forms.take("beginsWith"), forms.take("endsWith")
		m.BeginsWith, m.EndsWith = start.Token(), end.Token()
		ok = (start != nil || end != nil) && (start == nil) == (m.BeginsWith == "") && (end == nil) == (m.EndsWith == "")
	}
	if !ok || !forms.done() {
		return m, invalid("a field takes exactMatch; commonName and organization also beginsWith and endsWith, not empty; " +
			"eMail and sip also inDomain, with a domain name")
	}
	return m, nil
}

// checkLanguages reads the rest of a query.
func checkLanguages(view *registry.View, c *cursor) error {
	var unsupported []string
	for !c.done() {
		tag := c.take("language").Token()
		if !registry.IsLanguageTag(tag) {
			return invalid("only language elements, each with a language tag, may end the query")
		}
		if !supports(view, tag) {
			unsupported = append(unsupported, tag)
		}
	}
	if unsupported == nil {
		return nil
	}
	return &iris.Failure{Code: "languageNotSupported", Namespace: namespace, Details: func(w *xmltree.Writer) {
		for _, tag := range unsupported {
			w.Leaf("unsupportedLanguage", tag)
		}
	}}
}

// supports goes by the service's languages. If it lists none, every ISO 639
// language is supported, since case folding is the same for all.
func supports(view *registry.View, tag string) bool {
	primary, _, _ := strings.Cut(tag, "-")
	listed := false
	for v := range view.Entity(registry.Service, registry.ServiceHandle).Values(view.Access) {
		if v.Field.Type == registry.Language {
			if own, _, _ := strings.Cut(v.Text, "-"); strings.EqualFold(own, primary) {
				return true
			}
			listed = true
		}
	}
	_, err := language.ParseBase(primary)
	return !listed && err == nil
}
