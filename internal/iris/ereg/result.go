package ereg

import (
	"cmp"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/internal/iris/xmltree"
	"github.com/dialtree/dialtree/internal/registry"
)

// referent is a host by its name, or any other entity.
type referent struct {
	host   string
	entity *registry.Entity
}

// writer writes one result set (§3.2).
type writer struct {
	*iris.Reply
	written  map[referent]bool
	referred []referent
}

// additional writes what the answer refers to, and no more (RFC 3981 §4.2).
func (w *writer) additional() {
	started := false
	for _, r := range w.referred { // which grows meanwhile, but range has its length
		if w.written[r] || w.Overflowed() {
			continue
		}
		if !started {
			w.StartAdditional()
		}
		started, w.written[r] = true, true
		switch {
		case r.entity == nil:
			w.host(r.host)
		case r.entity.Kind == registry.Enum:
			w.enum(w.View.EnumOf(r.entity))
		case r.entity.Kind == registry.Local:
			w.WriteLocal(r.entity)
		default:
			w.entity(r.entity)
		}
	}
}

func (w *writer) start(kind *registry.Kind, class, name string) {
	w.StartResult(kind.Name, class, name).Attr("xmlns", namespace).Attr("xmlns:ereg", namespace)
}

func (w *writer) entity(e *registry.Entity) {
	w.written[referent{entity: e}] = true
	w.start(e.Kind, e.Kind.Class, e.Handle)
	for v := range e.Values(w.View.Access) {
		w.value(v)
	}
	w.End()
}

// merge writes the fields of a registration, which may be nil, in order. own
// writes those that the zones have a say in, and reports whether it did.
func (w *writer) merge(
	kind *registry.Kind, registration *registry.Entity, own func(field string, values []registry.Value) bool,
) {
	rest := slices.Collect(registration.Values(w.View.Access))
	for _, field := range kind.Fields {
		count := 0
		for count < len(rest) && rest[count].Field == field {
			count++
		}
		if !own(field.Name, rest[:count]) {
			for _, v := range rest[:count] {
				w.value(v)
			}
		}
		rest = rest[count:]
	}
	w.End()
}

func (w *writer) enum(info registry.EnumInfo) {
	switch e := info.Registration; {
	case e != nil && e.Handle != "":
		w.written[referent{entity: e}] = true
		w.start(registry.Enum, registry.Enum.Class, e.Handle)
	case info.Name != "":
		w.start(registry.Enum, "enum", info.Name)
	default:
		w.start(registry.Enum, "e164", info.Number.String())
	}
	w.merge(registry.Enum, info.Registration, func(field string, values []registry.Value) bool {
		switch field {
		case "e164Number":
			w.Leaf(field, info.Number.String())
		case "nameServer":
			w.nameServers(w.View.NameServers(info), values)
		case "status":
			w.status(info)
		default:
			return false
		}
		return true
	})
}

func (w *writer) nameServers(names []string, registered []registry.Value) {
	for _, v := range registered {
		if v.Target == nil {
			w.reference(v)
		} else if !slices.Contains(names, v.Target.Name) {
			names = append(names, v.Target.Name)
		}
	}
	for _, name := range names {
		info, _ := w.View.Host(name)
		class, entityName := identify(info)
		w.StartReference("nameServer", class, entityName).Attr("iris:referentType", "ereg:host").End()
		w.referred = append(w.referred, referent{host: name})
	}
}

func identify(host registry.HostInfo) (class, name string) {
	if e := host.Registration; e != nil && e.Handle != "" {
		return registry.Host.Class, e.Handle
	}
	return "host-name", host.Name
}

func (w *writer) host(name string) {
	info, _ := w.View.Host(name)
	class, entityName := identify(info)
	w.start(registry.Host, class, entityName)
	w.merge(registry.Host, info.Registration, func(field string, _ []registry.Value) bool {
		switch field {
		case "hostName":
			w.Leaf(field, name)
		case "ipV4Address", "ipV6Address":
			for _, address := range info.Addresses {
				if address.Is4() == (field == "ipV4Address") {
					w.Leaf(field, address.String())
				}
			}
		default:
			return false
		}
		return true
	})
}

func (w *writer) status(info registry.EnumInfo) {
	w.Start("status")
	for status := range w.View.Statuses(info.Published, info.Registration) {
		w.choice(status)
	}
	w.End()
}

// choice leaves out the details that only DCHK has, and turns its two statuses
// about policy into "other", with a subStatus that starts with their name.
func (w *writer) choice(v registry.Value) {
	element, onlyDCHK := v.Text, strings.HasPrefix(v.Text, "policy")
	if onlyDCHK {
		element = "other"
	}
	w.Start(element)
	w.labels(v.Labels)
	for _, part := range v.Parts {
		switch name := part.Field.Name; {
		case name == "ticket", name == "actor" && part.Text == "registrationServiceProvider", name == "subStatus" && onlyDCHK:
		default:
			iris.WriteDetail(&w.Writer, part)
		}
	}
	if policy := v.Part("subStatus"); onlyDCHK {
		w.Start("subStatus").Attr("authority", cmp.Or(policy.Part("authority").Text, iris.URNPrefix+"dchk1")).
			Text(strings.TrimSpace(v.Text + " " + policy.Part("value").Text)).End()
	}
	w.End()
}

func (w *writer) value(v registry.Value) {
	switch f := v.Field; {
	case f.Foreign:
	case f.Type == registry.Reference:
		w.reference(v)
	case f.Type == registry.Flag:
		w.Start(f.Name).End()
	case f.Type == registry.Choice:
		w.Start(f.Name)
		w.choice(v)
		w.End()
	case f.Type == registry.Group:
		w.Start(f.Name)
		for _, part := range v.Parts {
			w.value(part)
		}
		w.End()
	case v.Withheld(): // an empty dateTime is valid only as nil
		w.Start(f.Name)
		w.labels(v.Labels)
		w.Attr("xsi:nil", "true").Attr("xmlns:xsi", xmltree.SchemaInstance).End()
	default:
		w.Start(f.Name)
		if f.Labelled {
			w.labels(v.Labels)
		}
		w.Text(v.Text).End()
	}
}

// labelNames are in the order of the bits of registry.Labels.
var labelNames = [...]string{"private", "denied", "specialAccess", "doNotRedistribute"}

func (w *writer) labels(labels registry.Labels) {
	for bit, name := range labelNames {
		if labels&(1<<bit) != 0 {
			w.Attr(name, "true")
		}
	}
}

func (w *writer) reference(v registry.Value) {
	switch kind := v.Field.Target; {
	case kind == nil:
		w.WriteExternal(v.Field.Name, "iris:serviceIdentification", v)
	case kind == registry.Local:
		w.WriteSeeAlso(v)
	case v.Target == nil:
		w.WriteExternal(v.Field.Name, "ereg:"+kind.Name, v)
	default:
		w.StartReference(v.Field.Name, kind.Class, v.Target.Handle).Attr("iris:referentType", "ereg:"+kind.Name)
		if name, language := v.Target.DisplayName(); name != "" {
			w.Start("iris:displayName").Attr("language", cmp.Or(language, "und")).Text(name).End()
		}
		w.End()
	}
	if v.Target != nil {
		w.referred = append(w.referred, referent{entity: v.Target})
	}
}
