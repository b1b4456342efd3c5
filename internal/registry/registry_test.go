package registry

import (
	"slices"
	"strings"
	"testing"
)

func TestFold(t *testing.T) {
	for _, same := range [][2]string{
		{"Straße", "STRASSE"}, {"ΟΔΟΣ", "οδος"}, {"\u00e9", "E\u0301"}, {"ＡＢ", "ab"}, {"ﬁ", "FI"},
	} {
		if Fold(same[0]) != Fold(same[1]) {
			t.Errorf("%q and %q fold apart", same[0], same[1])
		}
	}
	if strings.HasPrefix(Fold("Mü"), Fold("Mu")) {
		t.Error("an accent has been folded away")
	}
}

func TestFoldMailbox(t *testing.T) {
	for address, want := range map[string]string{
		"A@Example.NET": "example.net", `"a@b"@example.net.`: "example.net", "a@Bücher.example": "xn--bcher-kva.example",
		"sip:example.net;lr": "example.net", "<sips:+1;npdi@example.net:5061>": "example.net", "": "",
	} {
		if _, got := foldMailbox(address); got != want {
			t.Errorf("the domain of %q is %q, want %q", address, got, want)
		}
	}
}

func TestParseName(t *testing.T) {
	label := strings.Repeat("a", maxLabel)
	longest := strings.Repeat(label+".", 4)[:maxName]
	for text, valid := range map[string]bool{
		label: true, label + "a": false, longest: true, longest + ".": true, longest + "a": false,
		"_a.b-c": true, "bücher。example": true, "": false, ".": false, "a..b": false, "a b": false, `a\.b`: false,
		"*.a": false,
	} {
		if _, err := ParseName(text); (err == nil) != valid {
			t.Errorf("%q: %v", text, err)
		}
	}
}

// A field without a bit of its own could not be hidden.
func TestEveryFieldHasItsOwnBit(t *testing.T) {
	for _, kind := range []*Kind{Enum, Host, Contact, Authority, Validator, Provider, Event, Domain} {
		var seen FieldSet
		for _, f := range kind.Fields {
			if f.mask == 0 || f.mask&seen != 0 || !f.Key && kind.Select(f.Name) != f.mask {
				t.Errorf("%s of %s has the mask %x", f.Name, kind.Name, f.mask)
			}
			seen |= f.mask
		}
	}
}

func TestLabels(t *testing.T) {
	field, set := FieldNamed(Contact.Fields, "commonName"), Contact.Select("commonName")
	for policy, want := range map[Policy][Full + 1]Labels{
		{}:                                     {0, 0},
		{Denied: set}:                          {Denied, SpecialAccess},
		{Denied: set, Private: set}:            {Private, Private},
		{DoNotRedistribute: set}:               {DoNotRedistribute, DoNotRedistribute},
		{Denied: set, DoNotRedistribute: set}:  {Denied, SpecialAccess | DoNotRedistribute},
		{Private: set, DoNotRedistribute: set}: {Private, Private},
	} {
		e := &Entity{Kind: Contact}
		e.Fill([]Value{{Field: field, Text: "name"}}, policy)
		for access, labels := range want {
			if v := slices.Collect(e.Values(Access(access)))[0]; v.Labels != labels || (v.Text == "") != v.Withheld() {
				t.Errorf("%+v, access %d: got %+v, want the labels %d", policy, access, v, labels)
			}
		}
		if name, _ := e.DisplayName(); (name != "") != (policy == Policy{}) {
			t.Errorf("%+v: the display name is %q", policy, name)
		}
	}
}
