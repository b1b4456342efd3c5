package table

import (
	"strconv"

	"github.com/dialtree/dialtree/internal/corefile"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file has every setting of a table: its field in Spec, and its line in the Corefile.

// Spec says how to read a table. Its JSON identifies stored data, so a new field
// must be left out of that while it is unset (`json:",omitzero"`).
type Spec struct {
	Label string // the branch; "" for the user tree

	// Key templates. With none, each is the header column of its name.
	Number, Prefix, First, Last string

	Rules []Rule
	TTL   *uint32 // nil for the TTL of the zone's SOA
}

// Rule makes one NAPTR record of each row.
type Rule struct {
	Order, Preference uint16
	Service           string
	URI               string // a template
}

// Validate reports what is wrong with s whatever the table holds.
func (s Spec) Validate() error {
	_, err := s.compile()
	return err
}

// Options returns the options of the zone.Table that s describes.
func (s Spec) Options() zone.TableOptions {
	if s.TTL == nil {
		return zone.TableOptions{Label: s.Label, InheritTTL: true}
	}
	return zone.TableOptions{Label: s.Label, TTL: *s.TTL}
}

// Settings are the lines of a `numbers` block that make a Spec.
var Settings = corefile.Syntax[Spec]{
	corefile.Text("number TEMPLATE", func(spec *Spec) *string { return &spec.Number }),
	corefile.Text("prefix TEMPLATE", func(spec *Spec) *string { return &spec.Prefix }),
	corefile.Text("first TEMPLATE", func(spec *Spec) *string { return &spec.First }),
	corefile.Text("last TEMPLATE", func(spec *Spec) *string { return &spec.Last }),
	{Usage: "naptr ORDER PREFERENCE SERVICE URI-TEMPLATE", MinArgs: 4, MaxArgs: 4, Repeats: true, Apply: parseRule},
	{Usage: "ttl SECONDS", MinArgs: 1, MaxArgs: 1, Apply: parseTTL},
}

func parseRule(spec *Spec, s corefile.Statement) error {
	var numbers [2]uint16
	for i := range numbers {
		number, err := strconv.ParseUint(s.Args[i], 10, 16)
		if err != nil {
			return s.Faultf("%q is not an order or preference; write a number from 0 to 65535", s.Args[i])
		}
		numbers[i] = uint16(number)
	}
	spec.Rules = append(spec.Rules, Rule{Order: numbers[0], Preference: numbers[1], Service: s.Args[2], URI: s.Args[3]})
	return nil
}

func parseTTL(spec *Spec, s corefile.Statement) error {
	seconds, err := strconv.ParseUint(s.Args[0], 10, 31)
	if err != nil {
		return s.Faultf("%q is not a TTL; write seconds, from 0 to 2147483647", s.Args[0])
	}
	spec.TTL = new(uint32(seconds))
	return nil
}
