package rdap

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/registry"
)

// A vCard is a contact in JSON form, or jCard (RFC 7095).
type vCard []property

// A property has either text or, if it is an address, components.
type property struct {
	name       string
	parameters parameters
	valueType  string
	text       string
	components []string
}

type parameters struct {
	Type        string `json:"type,omitempty"`
	CountryCode string `json:"cc,omitempty"` // RFC 8605 §3.1
}

// MarshalJSON writes the nested arrays of RFC 7095 §3.2, whose elements differ in type.
func (c vCard) MarshalJSON() ([]byte, error) {
	properties := make([][4]any, len(c))
	for i, p := range c {
		properties[i] = [4]any{p.name, p.parameters, p.valueType, p.text}
		if p.components != nil {
			properties[i][3] = p.components
		}
	}
	return json.Marshal([2]any{"vcard", properties})
}

// simpleProperties are those for the fields whose values need no more than a copy.
var simpleProperties = map[string]property{
	"organization": {name: "org", valueType: "text"},
	"language":     {name: "lang", valueType: "language-tag"},
	"eMail":        {name: "email", valueType: "text"},
	"sip":          {name: "impp", valueType: "uri"},
	"phone":        {name: "tel", valueType: "text", parameters: parameters{Type: "voice"}},
	"fax":          {name: "tel", valueType: "text", parameters: parameters{Type: "fax"}},
}

// kinds are vCard's words for the types of contact (RFC 6350 §6.1.4).
var kinds = map[string]string{"person": "individual", "organization": "org", "role": "group"}

// addressPlaces say where the parts of an address stand among its seven components (RFC 6350 §6.3.1).
var addressPlaces = map[string]int{"address": 2, "city": 3, "region": 4, "postalCode": 5, "country": 6}

// countryCode is the form of ISO 3166's two-letter codes.
var countryCode = regexp.MustCompile(`^[A-Za-z]{2}$`)

// card returns e's vCard. The path is that of the entity.
func (b *builder) card(path string, e *registry.Entity) vCard {
	const formattedName = 1 // Every vCard must have this property, even if it is empty.
	path += ".vcardArray[1]"
	c := vCard{{name: "version", valueType: "text", text: "4.0"}, {name: "fn", valueType: "text"}}
	if e.Kind != registry.Contact {
		c = append(c, property{name: "kind", valueType: "text", text: "org"})
	}
	hasName := false
	for v := range e.Values(b.view.Access) {
		p, isSimple := simpleProperties[v.Field.Name]
		switch name := v.Field.Name; {
		case name == "commonName" && isWithheld(v):
			hasName = true
			b.blank(v, fmt.Sprintf("%s[%d][3]", path, formattedName))
		case name == "commonName", name == "organizationName":
			hasName = true
			c[formattedName].text = v.Text
		case name == "type" && kinds[v.Text] != "":
			c = append(c, property{name: "kind", valueType: "text", text: kinds[v.Text]})
		case name == "postalAddress":
			c = append(c, b.address(fmt.Sprintf("%s[%d][3]", path, len(c)), v))
		case isSimple && isWithheld(v):
			b.remove(v, path+p.selector())
		case isSimple:
			c = append(c, p.with(v.Text))
		}
	}
	if !hasName {
		c[formattedName].text, _ = e.DisplayName()
	}
	return c
}

// selector returns the JSONPath filter for the properties of p's sort.
func (p property) selector() string {
	if p.parameters.Type != "" {
		return fmt.Sprintf("[?(@[0]=='%s' && @[1].type=='%s')]", p.name, p.parameters.Type)
	}
	return fmt.Sprintf("[?(@[0]=='%s')]", p.name)
}

// with returns p with a value, as a URI where vCard prefers one.
func (p property) with(text string) property {
	p.text = text
	switch {
	case p.name == "tel" && strings.HasPrefix(text, "+"):
		if number, err := e164.Parse(text); err == nil {
			p.valueType, p.text = "uri", "tel:"+number.String()
		}
	case p.name == "impp" && !hasSIPScheme(text):
		p.text = "sip:" + text
	}
	return p
}

func hasSIPScheme(text string) bool {
	scheme, _, _ := strings.Cut(strings.ToLower(text), ":")
	return scheme == "sip" || scheme == "sips"
}

func (b *builder) address(path string, v registry.Value) property {
	p := property{name: "adr", valueType: "text", components: make([]string, 7)}
	for _, part := range v.Parts {
		place := addressPlaces[part.Field.Name]
		switch {
		case isWithheld(part):
			b.blank(part, fmt.Sprintf("%s[%d]", path, place))
		case part.Field.Name == "country" && countryCode.MatchString(part.Text):
			p.parameters.CountryCode = strings.ToUpper(part.Text) // The component is for the country's name.
		default:
			p.components[place] = part.Text
		}
	}
	return p
}
