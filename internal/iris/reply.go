package iris

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/dialtree/dialtree/internal/iris/xmltree"
	"github.com/dialtree/dialtree/internal/registry"
)

// Reply is where a registry type finds its data and writes its results.
// The prefix "iris" is in scope, and there is no default namespace to rely on.
type Reply struct {
	xmltree.Writer
	View registry.View

	server    *Server
	sites     []*Site
	authority string
	rate      int
	transport Transport

	registryType string // of the current search set
	results      int
}

// Overflowed reports whether the response will be given up, so that writing more is in vain.
func (r *Reply) Overflowed() bool { return len(r.Bytes()) > r.transport.MaxResponse }

// StartResult opens a result element.
func (r *Reply) StartResult(element, class, name string) *xmltree.Writer {
	r.results++
	return r.StartReference(element, class, name)
}

// StartReference opens an element that names an entity of this server.
func (r *Reply) StartReference(element, class, name string) *xmltree.Writer {
	return r.Start(element).Attr("authority", r.authority).Attr("registryType", r.registryType).
		Attr("entityClass", class).Attr("entityName", name)
}

// StartAdditional ends the answer. At least one result must follow.
func (r *Reply) StartAdditional() { r.End().Start("iris:additional") }

// WriteExternal writes a reference to an entity that is not in the registration data.
func (r *Reply) WriteExternal(element, referentType string, v registry.Value) {
	r.Start(element).Attr("authority", v.Part("authority").Text).
		Attr("registryType", cmp.Or(v.Part("registryType").Text, r.registryType)).
		Attr("entityClass", v.Part("entityClass").Text).Attr("entityName", v.Part("entityName").Text).
		Attr("iris:referentType", referentType).End()
}

// WriteSeeAlso writes a value of the field seeAlso.
func (r *Reply) WriteSeeAlso(v registry.Value) {
	if v.Target == nil {
		r.WriteExternal("iris:seeAlso", "ANY", v)
		return
	}
	r.StartReference("iris:seeAlso", registry.Local.Class, v.Target.Handle).Attr("iris:referentType",
		"iris:simpleEntity").End()
}

// WriteLocal writes an entity of the class "local" (§4.3.7.3).
func (r *Reply) WriteLocal(e *registry.Entity) {
	r.StartResult("iris:simpleEntity", registry.Local.Class, e.Handle)
	for v := range e.Values(r.View.Access) {
		r.Start("iris:property").Attr("name", v.Part("name").Text).Attr("language", cmp.Or(v.Part("language").Text, "en")).
			OptionalAttr("uri", v.Part("uri").Text).Text(v.Part("text").Text).End()
	}
	r.End()
}

func (r *Reply) lookupLocal(name string) error {
	e := r.View.Entity(registry.Local, name)
	if e == nil {
		return registry.ErrNotFound
	}
	r.WriteLocal(e)
	return nil
}

func (r *Reply) lookupService(name string) error {
	switch strings.ToLower(name) {
	case "id":
		r.writeIdentification()
	case "limits":
		r.writeLimits()
	default:
		return registry.ErrNotFound
	}
	return nil
}

// listedAuthorities keeps the identification within a datagram. A partial list is allowed (§4.3.7.1).
const listedAuthorities = 20

func (r *Reply) writeIdentification() {
	authorities := []string{r.authority}
	for _, site := range r.sites {
		authorities = append(authorities, site.Authorities...)
	}
	var listed []string
	for _, name := range append(authorities, r.View.Origins()...) {
		if name != "" && len(listed) < listedAuthorities && !slices.Contains(listed, name) {
			listed = append(listed, name)
		}
	}
	if len(listed) == 0 { // the schema wants one
		listed = []string{"."}
	}
	r.StartResult("iris:serviceIdentification", registry.Service.Class, "id").Start("iris:authorities")
	for _, name := range listed {
		r.Leaf("iris:authority", name)
	}
	r.End()
	for v := range r.View.Entity(registry.Service, registry.ServiceHandle).Values(r.View.Access) {
		switch v.Field.Type {
		case registry.Token:
			r.Leaf("iris:"+v.Field.Name, v.Text)
		case registry.Reference:
			r.WriteSeeAlso(v)
		}
	}
	r.End()
}

func (r *Reply) writeLimits() {
	r.StartResult("iris:limits", registry.Service.Class, "limits")
	text := fmt.Sprintf("At most %d results for a search, and %d search sets and %d octets of XML in a request, "+
		"whose searches may visit %d index entries. %s",
		r.View.MaxResults, MaxSearchSets, MaxRequest, r.View.StepLimit(), r.transport.Restrictions)
	if r.rate > 0 {
		r.Start("iris:totalQueries").Leaf("iris:perSecond", strconv.Itoa(r.rate)).End()
		text += " The rate counts the requests of one /24 or /56 network."
	}
	r.Start("iris:otherRestrictions").Start("iris:description").Attr("language", "en").Text(text).End().End().End()
}
