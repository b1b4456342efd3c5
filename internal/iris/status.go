package iris

import (
	"cmp"

	"github.com/dialtree/dialtree/internal/iris/xmltree"
	"github.com/dialtree/dialtree/internal/registry"
)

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
