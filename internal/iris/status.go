package iris

import (
	"cmp"
	"iter"

	"github.com/dialtree/dialtree/internal/iris/xmltree"
	"github.com/dialtree/dialtree/internal/registry"
)

// Statuses yields the statuses that a client may see of a name. DNS alone
// decides between active and inactive, which comes last because clients print
// the last. The registration, which may be nil, can only add details to it.
func (r *Reply) Statuses(published bool, registration *registry.Entity) iter.Seq[registry.Value] {
	return func(yield func(registry.Value) bool) {
		last, opposite := registry.Value{Text: "active"}, "inactive"
		if !published {
			last.Text, opposite = opposite, last.Text
		}
		for v := range registration.Values(r.View.Access) {
			switch actual := v.Part("disposition").Text == ""; {
			case v.Field.Name != "status", actual && v.Text == opposite:
			case actual && v.Text == last.Text:
				last = v
			case !yield(v):
				return
			}
		}
		yield(last)
	}
}

// WriteDetail writes a part of a status or of a contact's type, in the form that
// RFC 4414 and RFC 5144 share. Parts come in an order that has attributes first.
func WriteDetail(w *xmltree.Writer, part registry.Value) {
	switch name := part.Field.Name; name {
	case "actor", "disposition", "scope":
		w.Attr(name, part.Text)
	case "description":
		w.Start(name).Attr("language", cmp.Or(part.Part("language").Text, "en")).Text(part.Text).End()
	case "subStatus":
		w.Start(name).Attr("authority", part.Part("authority").Text).Text(part.Part("value").Text).End()
	default:
		w.Leaf(name, part.Text)
	}
}
