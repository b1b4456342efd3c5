package rdap

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/registry"
)

// entityKinds are all "entity" to RDAP. If two have one handle, the first gets it.
var entityKinds = []*registry.Kind{registry.Contact, registry.Authority, registry.Validator, registry.Provider}

// roles are the fields that attach an entity to an object, with the registered role (RFC 9083 §10.2.4).
// Where there is none, a remark names the field.
var roles = map[string]string{
	"registrant":            "registrant",
	"registrar":             "registrar",
	"billingContact":        "billing",
	"technicalContact":      "technical",
	"zoneContact":           "technical",
	"hostContact":           "technical",
	"administrativeContact": "administrative",
	"abuseContact":          "abuse",
	"legalContact":          "",
	"securityContact":       "",
	"otherContact":          "",
	"registry":              "",
	"validationEntity":      "",
	"signalCSP":             "",
	"dataCSP":               "",
	"lineCSP":               "",
	"voiceCSP":              "",
	"otherCSP":              "",
}

func (b *builder) lookUpEntity(handle string) (object, error) {
	e := b.entityNamed(handle)
	if e == nil {
		return object{}, registry.ErrNotFound
	}
	return b.entity(root, e), nil
}

// entityNamed takes a handle, or its class and the handle, as in csp:noc.
func (b *builder) entityNamed(handle string) *registry.Entity {
	for _, kind := range entityKinds {
		if e := b.view.Entity(kind, handle); e != nil {
			return e
		}
	}
	for _, kind := range entityKinds {
		if bare, ok := strings.CutPrefix(handle, kind.Class+":"); ok {
			return b.view.Entity(kind, bare)
		}
	}
	return nil
}

// handleOf returns the handle by which entityNamed finds e.
func (b *builder) handleOf(e *registry.Entity) string {
	if b.entityNamed(e.Handle) == e {
		return e.Handle
	}
	return e.Kind.Class + ":" + e.Handle
}

// entity cannot recur for ever: an organization refers to contacts in its roles, and a contact has no roles.
func (b *builder) entity(path string, e *registry.Entity) object {
	handle := b.handleOf(e)
	o := object{Class: "entity", Handle: handle, Card: b.card(path, e), Links: b.selfLink("entity", handle)}
	for v := range e.Values(b.view.Access) {
		switch name := v.Field.Name; {
		case name == "registrar" && v.Field.Type == registry.Flag:
			o.Roles = append(o.Roles, "registrar")
		case name != "legalId" && name != "cspId":
		case isWithheld(v):
			b.remove(v, fmt.Sprintf("%s.publicIds[?(@.type=='%s')]", path, name))
		default:
			o.PublicIDs = append(o.PublicIDs, publicID{name, v.Text})
		}
	}
	b.addDetails(&o, path, e)
	return o
}

// addEntities adds each entity that e refers to once, with all its roles.
func (b *builder) addEntities(o *object, path string, e *registry.Entity) {
	var added []*registry.Entity
	for v := range e.Values(b.view.Access) {
		role, attaches := roles[v.Field.Name]
		if !attaches || v.Field.Type != registry.Reference {
			continue
		}
		if v.Target == nil {
			where := fmt.Sprintf("%s is %s at the IRIS server of %s.",
				v.Field.Name, v.Part("entityName").Text, v.Part("authority").Text)
			o.Remarks = append(o.Remarks, remark{Title: "Entity elsewhere", Description: []string{where}})
			continue
		}
		at := slices.Index(added, v.Target)
		if at < 0 {
			if !b.hasRoom(o) {
				continue
			}
			at, added = len(added), append(added, v.Target)
			embedded := b.entity(fmt.Sprintf("%s.entities[%d]", path, at), v.Target)
			embedded.Roles = nil // Here they say what it is to this object.
			o.Entities = append(o.Entities, embedded)
		}
		o.Entities[at].addRole(role, v.Field.Name)
	}
}

func (o *object) addRole(role, field string) {
	if role == "" {
		o.Remarks = append(o.Remarks, remark{Title: "Role", Description: []string{field}})
	} else if !slices.Contains(o.Roles, role) {
		o.Roles = append(o.Roles, role)
	}
}
