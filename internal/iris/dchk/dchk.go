package dchk

import (
	"strings"

	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/internal/iris/xmltree"
	"github.com/dialtree/dialtree/internal/registry"
)

const (
	shortName = "dchk1"
	namespace = iris.URNPrefix + shortName
)

// Type is the registry type.
type Type struct{}

// Name implements iris.RegistryType.
func (Type) Name() string { return shortName }

// Search implements iris.RegistryType.
func (Type) Search(*iris.Reply, *xmltree.Element) error {
	return iris.Fail(iris.QueryNotSupported, "dchk1 has only lookups")
}

// Lookup implements iris.RegistryType.
func (Type) Lookup(r *iris.Reply, class, asked string) (err error) {
	name := strings.TrimSuffix(asked, ".") // in the asker's letter case: Net::DRI compares the two
	switch class {
	case "domain-name":
		err = registry.CheckName(name)
	case "idn":
		name, err = registry.ParseName(asked)
	default:
		err = iris.Fail(iris.InvalidSearch, "the entity classes of dchk1 are domain-name, idn, iris and local")
	}
	if err != nil {
		return err
	}
	canonical := strings.ToLower(name)
	published, registration, err := r.View.Domain(canonical)
	if err != nil {
		return err
	}
	r.StartResult("domain", class, strings.TrimSuffix(asked, ".")).Attr("xmlns", namespace).Leaf("domainName", name)
	if unicode, ok := registry.UnicodeName(canonical); ok {
		r.Leaf("idn", unicode)
	}
	writeStatus(r, published, registration)
	writeRegistration(r, registration)
	r.End()
	return nil
}

func writeStatus(r *iris.Reply, published bool, registration *registry.Entity) {
	r.Start("status")
	for status := range r.View.Statuses(published, registration) {
		r.Start(status.Text)
		for _, part := range status.Parts {
			if part.Field.Name == "description" { // the dchk client takes it for a printf format
				part.Text = strings.ReplaceAll(part.Text, "%", "％")
			}
			iris.WriteDetail(&r.Writer, part)
		}
		r.End()
	}
	r.End()
}

// writeRegistration leaves out registrationReference, on which Net::DRI warns,
// and what is withheld or not to be passed on, for which DCHK has no labels.
func writeRegistration(r *iris.Reply, registration *registry.Entity) {
	for v := range registration.Values(r.View.Access) {
		switch v.Field.Name {
		case "createdDateTime", "initialDelegationDateTime", "expirationDateTime", "lastDatabaseUpdateDateTime":
			if !v.Withheld() && v.Labels&registry.DoNotRedistribute == 0 {
				r.Leaf(v.Field.Name, v.Text)
			}
		case "seeAlso":
			r.WriteSeeAlso(v)
		}
	}
}
