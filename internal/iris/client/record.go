package client

import (
	"cmp"
	"fmt"

	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/internal/iris/xmltree"
)

// referral is the Type of a record that only points to another server.
const referral = "referral"

// maxPath cuts a nested field's path, which each field below it repeats.
const maxPath = 100

// Record is a result of any registry type, flattened. All its text is the server's.
type Record struct {
	// Type is the name of the result's element, such as domain or enum.
	Type string
	// Name is its entity name, and URI where it can be looked up. Version information has neither.
	Name, URI string
	Fields    []Field
}

// Field is one value. The name of a nested one is a path: postalAddress.city.
type Field struct {
	Name, Value string
	// Details are its attributes and the like, such as denied=true.
	Details []Detail
	// URI is set if the value is the name of another entity.
	URI string
}

// Detail qualifies a field.
type Detail struct{ Name, Value string }

func readRecords(parent *xmltree.Element) []Record {
	var records []Record
	for e := range parent.Children() {
		records = append(records, readRecord(e))
	}
	return records
}

func readRecord(e *xmltree.Element) Record {
	r := Record{Type: e.Name, Name: attr(e, "entityName"), URI: entityURI(e)}
	switch {
	case e.Is(iris.Namespace, "entity"):
		r.Type, r.Fields = referral, []Field{{Name: "uri", Value: r.URI}}
	case e.Is(iris.Namespace, "searchContinuation"):
		r.Type, r.Name = referral, attr(e, "authority")
	default:
		r.addChildren(e, "")
	}
	return r
}

func (r *Record) addChildren(parent *xmltree.Element, path string) {
	for e := range parent.Children() {
		name := path + e.Name
		switch uri := entityURI(e); {
		case uri != "":
			r.Fields = append(r.Fields, Field{name, attr(e, "entityName"), childDetails(e), uri})
		case e.Name == "status", e.Name == "type":
			// Each child's name is a value: <status><active/></status>.
			for value := range e.Children() {
				r.Fields = append(r.Fields,
					Field{Name: name, Value: value.Name, Details: append(details(value), childDetails(value)...)})
			}
		case attr(e, "protocolId") != "":
			r.Fields = append(r.Fields, Field{Name: name, Value: attr(e, "protocolId"), Details: details(e)})
			r.addChildren(e, path)
		case e.First != nil:
			r.addChildren(e, fmt.Sprintf("%.*s.", maxPath, name))
		case hasRoles(r.Type) && e.Token() == "" && len(e.Attrs) == 0:
			r.Fields = append(r.Fields, Field{Name: "role", Value: e.Name})
		default:
			r.Fields = append(r.Fields, Field{Name: cmp.Or(attr(e, "name"), name), Value: e.Token(), Details: details(e)})
		}
	}
}

// hasRoles reports whether a result's empty elements, such as <registrar/> and <voice/>, say what it does.
func hasRoles(resultType string) bool {
	return resultType == "registrationAuthority" || resultType == "communicationServiceProvider"
}

func attr(e *xmltree.Element, name string) string {
	value, _ := e.Attr(name)
	return xmltree.Collapse(value)
}

func entityURI(e *xmltree.Element) string {
	if attr(e, "entityName") == "" {
		return ""
	}
	return uriOf(attr(e, "registryType"), attr(e, "resolution"), attr(e, "authority"), attr(e, "entityClass"),
		attr(e, "entityName"))
}

// details returns the attributes that say something and are not shown otherwise.
func details(e *xmltree.Element) []Detail {
	var list []Detail
	for _, a := range e.Attrs {
		if a.Space == "" && a.Value != "false" && a.Name != "language" && a.Name != "name" && a.Name != "protocolId" {
			list = append(list, Detail{a.Name, xmltree.Collapse(a.Value)})
		}
	}
	return list
}

func childDetails(e *xmltree.Element) []Detail {
	var list []Detail
	for child := range e.Children() {
		list = append(list, Detail{child.Name, child.Token()})
	}
	return list
}
