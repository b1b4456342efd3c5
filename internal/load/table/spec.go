package table

import (
	"cmp"
	"errors"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/text/encoding"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/corefile"
	"github.com/dialtree/dialtree/internal/load"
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
	// Override lets the rows beat those of all tables without it.
	Override bool `json:",omitzero"`

	// These say how to get at the text of a file.
	Member    string `json:",omitzero"`
	Delimiter string `json:",omitzero"` // one character, or "" to detect it
	Encoding  string `json:",omitzero"`

	// Trailer tells a whole file from a cut one.
	Trailer Trailer `json:",omitzero"`

	// These pick rows, and complete them.
	Where  []Condition `json:",omitzero"`
	Joins  []Join      `json:",omitzero"`
	Length string      `json:",omitzero"` // a number or a template

	// These let a row replace an earlier one.
	Latest    bool        `json:",omitzero"`
	Changes   string      `json:"-"` // a glob
	Remove    []Condition `json:",omitzero"`
	Effective Effective   `json:",omitzero"`
	Newest    bool        `json:",omitzero"` // `precedence newest`
	Dated     Dated       `json:",omitzero"`
}

// Rule makes one NAPTR record of each row.
type Rule struct {
	Order, Preference uint16
	Service           string
	URI               string // a template
	// For names the clients that get the record. If it is empty, the record is for the clients that
	// no line names.
	For []string `json:",omitzero"`
}

// Validate reports what is wrong with s whatever the table holds.
func (s Spec) Validate() error {
	_, err := s.compile()
	return err
}

// ValidateForDatabase is Validate for a table in PostgreSQL, whose rows have no order and no file.
func (s Spec) ValidateForDatabase() error {
	switch {
	case s.Member+s.Delimiter+s.Encoding+s.Trailer.Pattern != "":
		return errors.New("member, delimiter, encoding and trailer are for files; remove them from a table in PostgreSQL")
	case s.Latest || s.Remove != nil || s.IsFeed() || s.Newest || s.Dated.Layout != "":
		return errors.New("latest, changes, remove, effective, dated and precedence newest are for files; " +
			"in PostgreSQL, update or delete the row itself")
	}
	return s.Validate()
}

// IsFeed reports whether the table changes row by row while it is served.
func (s Spec) IsFeed() bool { return s.Changes != "" || s.Effective.Template != "" }

// Options returns the options of the zone.Table that s describes.
func (s Spec) Options() zone.TableOptions {
	options := zone.TableOptions{
		Label: s.Label, InheritTTL: s.TTL == nil, Latest: s.Latest || s.Newest, Replaceable: s.IsFeed(),
		Override: s.Override,
	}
	options.Audiences, _ = s.audiences()
	if s.TTL != nil {
		options.TTL = *s.TTL
	}
	return options
}

// charset returns nil if s names no encoding.
func (s Spec) charset() encoding.Encoding {
	if s.Encoding == "" {
		return nil
	}
	charset, _ := load.Encoding(s.Encoding) // Validate has checked the name.
	return charset
}

// Settings are the lines of a `numbers` block that make a Spec.
var Settings = corefile.Syntax[Spec]{
	corefile.Text("number TEMPLATE", func(spec *Spec) *string { return &spec.Number }),
	corefile.Text("prefix TEMPLATE", func(spec *Spec) *string { return &spec.Prefix }),
	corefile.Text("first TEMPLATE", func(spec *Spec) *string { return &spec.First }),
	corefile.Text("last TEMPLATE", func(spec *Spec) *string { return &spec.Last }),
	{Usage: ruleUsage, MinArgs: 4, MaxArgs: corefile.Unbounded, Repeats: true, Apply: parseRule},
	{Usage: "ttl SECONDS", MinArgs: 1, MaxArgs: 1, Apply: parseTTL},
	{Usage: "override", Apply: parseOverride},
	corefile.Text("member NAME", func(spec *Spec) *string { return &spec.Member }),
	{Usage: "delimiter CHARACTER", MinArgs: 1, MaxArgs: 1, Apply: parseDelimiter},
	{Usage: "encoding NAME", MinArgs: 1, MaxArgs: 1, Apply: parseEncoding},
	{Usage: "trailer REGEXP [EXTRA-LINES]", MinArgs: 1, MaxArgs: 2, Apply: parseTrailer},
	conditionSetting("where", func(spec *Spec) *[]Condition { return &spec.Where }),
	{Usage: "join FILE TEMPLATE [COLUMN]", MinArgs: 2, MaxArgs: 3, Repeats: true, Apply: parseJoin},
	corefile.Text("length TEMPLATE", func(spec *Spec) *string { return &spec.Length }),
	{Usage: "latest", Apply: parseLatest},
	{Usage: "changes GLOB", MinArgs: 1, MaxArgs: 1, Apply: parseChanges},
	conditionSetting("remove", func(spec *Spec) *[]Condition { return &spec.Remove }),
	{Usage: "effective TEMPLATE [LAYOUT] [TIME-ZONE]", MinArgs: 1, MaxArgs: 3, Apply: parseEffective},
	{Usage: "precedence narrowest|newest", MinArgs: 1, MaxArgs: 1, Apply: parsePrecedence},
	{Usage: "dated LAYOUT [TIME-ZONE]", MinArgs: 1, MaxArgs: 2, Apply: parseDated},
}

const ruleUsage = "naptr ORDER PREFERENCE SERVICE URI-TEMPLATE [for CLIENT...]"

func parseRule(spec *Spec, s corefile.Statement) error {
	var numbers [2]uint16
	for i := range numbers {
		number, err := strconv.ParseUint(s.Args[i], 10, 16)
		if err != nil {
			return s.Faultf("%q is not an order or preference; write a number from 0 to 65535", s.Args[i])
		}
		numbers[i] = uint16(number)
	}
	rule := Rule{Order: numbers[0], Preference: numbers[1], Service: s.Args[2], URI: s.Args[3]}
	if rest := s.Args[4:]; len(rest) > 0 {
		if rest[0] != "for" || len(rest) == 1 {
			return s.WrongArguments(ruleUsage)
		}
		rule.For = rest[1:]
	}
	for _, name := range rule.For {
		if name == clients.Others {
			return s.Faultf("strangers get the lines without `for`; write this one without it")
		}
	}
	spec.Rules = append(spec.Rules, rule)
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

// delimiterNames are for the characters that are hard to write in a Corefile.
var delimiterNames = map[string]string{"tab": "\t", `\t`: "\t", "space": " ", "hash": "#"}

func parseDelimiter(spec *Spec, s corefile.Statement) error {
	spec.Delimiter = cmp.Or(delimiterNames[strings.ToLower(s.Args[0])], s.Args[0])
	if len(spec.Delimiter) != 1 || !strings.Contains(possibleDelimiters, spec.Delimiter) {
		return s.Faultf(`%.20q cannot be a delimiter; write tab, space, or one punctuation mark, as in "#"`, s.Args[0])
	}
	return nil
}

func parseEncoding(spec *Spec, s corefile.Statement) error {
	if _, err := load.Encoding(s.Args[0]); err != nil {
		return s.Faultf("%v", err)
	}
	spec.Encoding = s.Args[0]
	return nil
}

func conditionSetting(name string, field func(*Spec) *[]Condition) corefile.Property[Spec] {
	apply := func(spec *Spec, s corefile.Statement) error {
		condition := Condition{Template: s.Args[0], Operator: s.Args[1], Values: s.Args[2:]}
		// "is not X" would else be read as two values, and keep exactly the wrong rows.
		if len(s.Args) > 3 && s.Args[1] == "is" && s.Args[2] == "not" {
			condition.Operator, condition.Values = "not", s.Args[3:]
		}
		if _, err := condition.compile(); err != nil {
			return s.Faultf("%s %.80q: %v", name, condition.Template, err)
		}
		*field(spec) = append(*field(spec), condition)
		return nil
	}
	return corefile.Property[Spec]{
		Usage:   name + " TEMPLATE is VALUE... | not VALUE... | matches REGEXP",
		MinArgs: 3, MaxArgs: corefile.Unbounded, Repeats: true, Apply: apply,
	}
}

func parseJoin(spec *Spec, s corefile.Statement) error {
	join := Join{File: s.Path(s.Args[0]), Template: s.Args[1]}
	if len(s.Args) == 3 {
		join.Column = s.Args[2]
	}
	spec.Joins = append(spec.Joins, join)
	return nil
}

func parseOverride(spec *Spec, _ corefile.Statement) error {
	spec.Override = true
	return nil
}

func parseLatest(spec *Spec, _ corefile.Statement) error {
	spec.Latest = true
	return nil
}

func parseChanges(spec *Spec, s corefile.Statement) error {
	if _, err := filepath.Match(filepath.Base(s.Args[0]), ""); err != nil {
		return s.Faultf("%.80q is no glob; close its [, or write one such as changes-*.csv", s.Args[0])
	}
	spec.Changes = s.Path(s.Args[0])
	return nil
}

func parseEffective(spec *Spec, s corefile.Statement) error {
	effective, rest := Effective{Template: s.Args[0]}, s.Args[1:]
	if len(rest) == 2 || len(rest) == 1 && isLayout(rest[0]) {
		effective.Layout, rest = rest[0], rest[1:]
	}
	if len(rest) == 1 {
		effective.TimeZone = rest[0]
	}
	if _, err := effective.compile(); err != nil {
		return s.Faultf("effective %.80q: %v", effective.Template, err)
	}
	spec.Effective = effective
	return nil
}

func parsePrecedence(spec *Spec, s corefile.Statement) error {
	if s.Args[0] != "narrowest" && s.Args[0] != "newest" {
		return s.Faultf("%.40q is no precedence; write narrowest or newest", s.Args[0])
	}
	spec.Newest = s.Args[0] == "newest"
	return nil
}

func parseDated(spec *Spec, s corefile.Statement) error {
	dated := Dated{Layout: s.Args[0]}
	if len(s.Args) == 2 {
		dated.TimeZone = s.Args[1]
	}
	if _, err := parseNameTime(dated.Layout, dated.TimeZone); err != nil {
		return s.Faultf("dated: %v", err)
	}
	spec.Dated = dated
	return nil
}
