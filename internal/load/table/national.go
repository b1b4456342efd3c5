package table

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file has {national}, the number asked for without its country code.
// In a table that has a column of that name, {national} is the column.

// countryCodePart stands for the country code of the row's key.
var countryCodePart = part{literal: "CC", isCountryCode: true}

func isNational(p part) bool { return strings.EqualFold(p.name, "national") && !p.padded }

// namesNational reports whether any naptr line has {national}.
func (p plan) namesNational() bool {
	return slices.ContainsFunc(slices.Concat(p.uriTemplates()...), isNational)
}

// withNationalNumber returns p with {national} as the number, and not as a column.
func (p plan) withNationalNumber() plan {
	p.records = slices.Clone(p.records)
	for i, record := range p.records {
		if record.nationalURI != nil {
			p.records[i].uri = record.nationalURI
		}
	}
	return p
}

// asNationalRegexp is asRegexp for a URI with {national}. The one group is then the national number.
func asNationalRegexp(uri template) template {
	t := template{{literal: `!^\+?`}, countryCodePart, {literal: `(.*)$!`}}
	for _, p := range uri {
		switch {
		case isNational(p):
			t = append(t, part{literal: `\1`})
		case isDigits(p):
			t = append(t, countryCodePart, part{literal: `\1`})
		case isNumber(p):
			t = append(t, part{literal: "+"}, countryCodePart, part{literal: `\1`})
		case p.isColumn():
			t = append(t, p)
		default:
			t = append(t, part{literal: string(appendEscaped(nil, []byte(p.literal)))})
		}
	}
	return append(t, part{literal: "!"})
}

// soleCountryCode returns the country code that all numbers of a key have.
func soleCountryCode(key zone.RowKey) (e164.Number, error) {
	code := key.First.CountryCode()
	if !code.IsCountryCode() || !key.Last.HasPrefix(code) {
		return 0, fmt.Errorf("%s does not lie within one country code, which {national} needs; split the row", key)
	}
	return code, nil
}
