package registry

import "slices"

// Type is the form of a field's values.
type Type uint8

// The types. A Value's Text is in canonical form.
const (
	Text      Type = iota // may have several lines
	Token                 // one line
	Date                  // RFC 3339 in UTC
	Language              // a language tag
	URI                   // an absolute or relative URI
	Number                // a telephone number
	Phone                 // one line, and a telephone number if it starts with +
	Branch                // a branch label, in lower case
	Name                  // a domain name in ASCII and lower case, with no final dot
	IPv4                  // an address
	IPv6                  // an address
	Flag                  // present or not
	Keyword               // one of Choices
	Reference             // Target is of the Target kind, or else Parts say where the entity is
	Group                 // only Parts
	Choice                // one of Choices, with Parts for details
	Prose                 // Text with a part "language"
)

// Field describes one key of the registration data. Its name and its place
// among its siblings are those of the element in RFC 4414 or RFC 5144.
type Field struct {
	Name     string
	Type     Type
	Many     bool
	Required bool
	Key      bool // identifies the entity, and so cannot be hidden
	Labelled bool // can carry privacy labels (RFC 4414 §3.2.1)
	Foreign  bool // is no element of the entity's EREG result
	Choices  []string
	Parts    []*Field
	Target   *Kind // of a Reference; nil if it can only point to another server

	mask  FieldSet
	order int
	index int // its place in allFields
}

// TextField holds the text itself, where that is given beside its details.
var TextField = &Field{Name: "text", Type: Text, Required: true}

// FieldSet is a set of the fields of one Kind.
type FieldSet uint64

// Kind is a sort of entity.
type Kind struct {
	Name   string // of its result element
	Class  string // in which its handles are looked up
	Handle string // the field that holds the handle
	Fields []*Field
}

// The kinds.
var (
	Enum      = &Kind{Name: "enum", Class: "enum-handle", Handle: "enumHandle"}
	Host      = &Kind{Name: "host", Class: "host-handle", Handle: "hostHandle"}
	Contact   = &Kind{Name: "contact", Class: "contact-handle", Handle: "contactHandle"}
	Authority = &Kind{Name: "registrationAuthority", Class: "registration-authority", Handle: "handle"}
	Validator = &Kind{Name: "validationEntity", Class: "validation-entity", Handle: "handle"}
	Provider  = &Kind{Name: "communicationServiceProvider", Class: "csp", Handle: "handle"}
	Event     = &Kind{Name: "validationEvent", Class: "validation-event", Handle: "handle"}
	Domain    = &Kind{Name: "domain", Class: "domain-name", Handle: "domainName"}
	Service   = &Kind{Name: "serviceIdentification", Class: "iris"}
	Local     = &Kind{Name: "simpleEntity", Class: "local"}
)

// Roles are the ways in which a contact belongs to an enum (RFC 4414 §3.1.2).
var Roles = []string{
	"registrant", "billingContact", "technicalContact", "administrativeContact", "legalContact",
	"zoneContact", "abuseContact", "securityContact", "otherContact",
}

// statuses are those of RFC 5144 §3.1.1. RFC 4414 lacks the two about policy.
var statuses = []string{
	"active", "inactive", "dispute", "renew", "addPeriod", "renewPeriod", "autoRenewPeriod", "transferPeriod",
	"redemptionPeriod", "restore", "policyCompliant", "policyNoncompliant", "reserved", "create", "delete",
	"transfer", "update", "other",
}

// FieldNamed returns the field with that name, or nil.
func FieldNamed(fields []*Field, name string) *Field {
	for _, f := range fields {
		if f.Name == name {
			return f
		}
	}
	return nil
}

// Select returns the fields that a name in a privacy list stands for; none if
// it is unknown or a key. The parts of a group may be named together or singly.
func (k *Kind) Select(name string) (set FieldSet) {
	for _, f := range k.Fields {
		if f.Name == name && !f.Key {
			return f.mask
		}
		if part := FieldNamed(f.Parts, name); part != nil && f.Type == Group {
			set = part.mask
		}
	}
	return set
}

// Hideable returns all the fields of k but its keys.
func (k *Kind) Hideable() (set FieldSet) {
	for _, f := range k.Fields {
		if !f.Key {
			set |= f.mask
		}
	}
	return set
}

func (k *Kind) define(groups ...[]*Field) {
	k.Fields = slices.Concat(groups...)
	addToAllFields(k.Fields)
	next := FieldSet(1)
	for i, f := range k.Fields {
		f.order, f.mask, next = i, next, next<<1
		for j, part := range f.Parts {
			part.order = j
			if f.Type == Group {
				part.mask, next = next, next<<1
				f.mask |= part.mask
			}
		}
	}
}

// each returns a copy of like for each name.
func each(like Field, names ...string) []*Field {
	fields := make([]*Field, len(names))
	for i, name := range names {
		f := like
		f.Name, fields[i] = name, &f
	}
	return fields
}

func one(f Field) []*Field { return []*Field{&f} }

func dates(names ...string) []*Field { return each(Field{Type: Date, Labelled: true}, names...) }

func flags(names ...string) []*Field { return each(Field{Type: Flag}, names...) }

func reference(target *Kind, names ...string) []*Field {
	place := append(each(Field{Type: Token, Required: true}, "authority", "entityClass", "entityName"),
		&Field{Name: "registryType", Type: URI})
	return each(Field{Type: Reference, Target: target, Parts: place}, names...)
}

func references(target *Kind, names ...string) []*Field {
	fields := reference(target, names...)
	for _, f := range fields {
		f.Many = true
	}
	return fields
}

func seeAlso() []*Field { return references(Local, "seeAlso") }

func description() []*Field {
	return one(Field{Name: "description", Type: Prose, Many: true, Parts: one(Field{Name: "language", Type: Language})})
}

func status() []*Field {
	return one(Field{Name: "status", Type: Choice, Many: true, Labelled: true, Choices: statuses, Parts: slices.Concat(
		one(Field{Name: "actor", Type: Keyword, Choices: []string{"registry", "registrar", "registrationServiceProvider"}}),
		one(Field{Name: "disposition", Type: Keyword, Choices: []string{"prohibited", "pending"}}),
		one(Field{Name: "scope", Type: Token}),
		one(Field{Name: "appliedDate", Type: Date}),
		one(Field{Name: "ticket", Type: Token, Many: true}),
		description(),
		one(Field{Name: "subStatus", Type: Group, Parts: each(Field{Type: Token, Required: true}, "authority", "value")}),
	)})
}

func handle() []*Field {
	return one(Field{Name: "handle", Type: Token, Key: true, Required: true, Foreign: true})
}

func organization(k *Kind, own ...[]*Field) {
	k.define(handle(), reference(nil, "serviceInstance"), each(Field{Type: Token}, "organizationName", "legalId"),
		slices.Concat(own...), references(Contact, Roles[1:]...), seeAlso())
}

func init() {
	addToAllFields([]*Field{TextField})
	Enum.define(
		one(Field{Name: "e164Number", Type: Number, Key: true, Required: true}),
		one(Field{Name: "branch", Type: Branch, Key: true, Foreign: true}),
		one(Field{Name: "enumHandle", Type: Token, Key: true}),
		references(Host, "nameServer"), references(Contact, Roles...),
		dates("lastContactModificationDateTime"), reference(Contact, "lastContactModificationBy"),
		status(), reference(Enum, "registrationReference"), reference(Authority, "registry", "registrar"),
		references(Validator, "validationEntity"),
		references(Provider, "signalCSP", "dataCSP", "lineCSP", "voiceCSP", "otherCSP"),
		references(Event, "validationEvent"),
		one(Field{Name: "createdDateTime", Type: Date, Foreign: true}),
		dates("initialDelegationDateTime", "lastRenewalDateTime", "expirationDateTime", "lastDelegationModificationDateTime"),
		reference(Contact, "lastDelegationModificationBy"), dates("lastVerificationDateTime"),
		one(Field{Name: "lastDatabaseUpdateDateTime", Type: Date, Foreign: true}), seeAlso(),
	)
	Host.define(
		one(Field{Name: "hostHandle", Type: Token, Key: true}),
		one(Field{Name: "hostName", Type: Name, Key: true, Required: true}),
		one(Field{Name: "ipV4Address", Type: IPv4, Key: true, Many: true}),
		one(Field{Name: "ipV6Address", Type: IPv6, Key: true, Many: true}),
		references(Contact, "hostContact"),
		dates("createdDateTime", "lastModificationDateTime", "lastVerificationDateTime"), seeAlso(),
	)
	line, lines := Field{Type: Token, Labelled: true}, Field{Type: Token, Labelled: true, Many: true}
	Contact.define(
		one(Field{Name: "contactHandle", Type: Token, Key: true, Required: true}),
		each(line, "commonName"), one(Field{Name: "language", Type: Language}),
		one(Field{
			Name: "type", Type: Choice, Labelled: true, Choices: []string{"person", "organization", "role", "other"},
			Parts: description(),
		}),
		each(line, "organization"), each(lines, "legalId", "eMail", "sip"),
		one(Field{Name: "postalAddress", Type: Group, Many: true, Parts: slices.Concat(
			one(Field{Name: "address", Type: Text, Labelled: true}), each(line, "city", "region", "postalCode", "country"),
		)}),
		each(Field{Type: Phone, Labelled: true, Many: true}, "phone", "fax"),
		dates("createdDateTime", "lastModificationDateTime", "lastVerificationDateTime"),
		references(Contact, "translatedContact"), seeAlso(),
	)
	organization(Authority, flags("registry", "registrar", "other"))
	organization(Validator)
	organization(Provider, one(Field{Name: "cspId", Type: Token}), flags("line", "data", "voice", "signal", "other"))
	Event.define(
		handle(), each(Field{Type: Token, Many: true}, "serial", "methodId"),
		references(Validator, "validationEntity"), references(Authority, "registrar"),
		dates("executionDateTime", "expirationDateTime"), seeAlso(),
	)
	Domain.define(
		one(Field{Name: "domainName", Type: Name, Key: true, Required: true}), status(),
		dates("createdDateTime", "initialDelegationDateTime", "expirationDateTime", "lastDatabaseUpdateDateTime"), seeAlso(),
	)
	Service.define(
		one(Field{Name: "operatorName", Type: Token}), each(Field{Type: Token, Many: true}, "eMail", "phone"),
		one(Field{Name: "language", Type: Language, Many: true}), seeAlso(),
	)
	Local.define(one(Field{Name: "property", Type: Group, Many: true, Parts: []*Field{
		{Name: "name", Type: Token}, {Name: "language", Type: Language}, {Name: "uri", Type: URI}, // and a part "text"
	}}))
}
