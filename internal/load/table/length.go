package table

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/numplan"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file has `length`, and the warning for numbers that their country cannot have.

func parseLengthTemplate(text string) (template, error) {
	if text == "" {
		return nil, nil
	}
	if !allDigits(text) {
		return parseCellTemplate(text)
	}
	if digits, err := strconv.Atoi(text); err != nil || digits < 1 || digits >= e164.MaxDigits {
		return nil, fmt.Errorf("a number has 1 to %d digits after its country code; write how many", e164.MaxDigits-1)
	}
	return template{{literal: text}}, nil
}

// withLength closes a prefix at the length that text gives, and holds any other key to that length.
func withLength(key zone.RowKey, text []byte) (zone.RowKey, error) {
	const digits = "0123456789"
	national := 0
	for at := bytes.IndexAny(text, digits); at >= 0 && at < len(text) && isDigit(text[at]); at++ {
		national = min(national*10+int(text[at]-'0'), 10*e164.MaxDigits)
	}
	code := key.First.CountryCode()
	length := code.Len() + national
	switch {
	case national == 0 || length > e164.MaxDigits:
		return zone.RowKey{}, fmt.Errorf("%.60q is no length for a number of %s; "+
			"the cell of `length` must hold the count of digits after the country code", clean(text), code)
	case key.Open && key.First == code:
		return zone.RowKey{}, fmt.Errorf("the prefix is only the country code %s; fill in its cells", code)
	case key.Open && key.First.Len() <= length:
		block := e164.Block(key.First, length)
		return zone.RowKey{First: block.First, Last: block.Last}, nil
	case key.First.Len() != length:
		return zone.RowKey{}, fmt.Errorf("%s has %d digits after its country code, but `length` says %d; "+
			"correct the row, or leave it out with `where`", key.First, key.First.Len()-code.Len(), national)
	}
	return key, nil
}

// A lengthCheck warns of keys that are impossible in their country, once for each country and length.
type lengthCheck struct {
	warn   func(message string) // nil if nothing is checked
	advice string
	// told has, for each country code, a bit for each length. Every row of a table may ask it, so it is no map.
	told [1000]uint16
}

// newLengthCheck trusts a table that states its `length`, since a regulator knows of new ranges before a library does.
func newLengthCheck(bound plan, scope zone.Scope, warn func(string)) lengthCheck {
	if !scope.RealNumbers || bound.length != nil {
		return lengthCheck{}
	}
	return lengthCheck{warn: warn, advice: nationalAdvice(bound, scope)}
}

func (c *lengthCheck) check(key zone.RowKey) {
	if c.warn == nil {
		return
	}
	number := key.First
	plan := numplan.Of(number)
	if plan == nil || plan.Allows(number) || key.Open && plan.AllowsPrefix(number) {
		return
	}
	lengths, bit := &c.told[plan.Code.Value()], uint16(1)<<number.Len()
	if *lengths&bit == 0 {
		*lengths |= bit
		c.warn(c.explain(key, plan))
	}
}

func (c *lengthCheck) explain(key zone.RowKey, plan *numplan.Plan) string {
	national := strings.TrimPrefix(key.First.String(), plan.Code.String())
	cause := fmt.Sprintf("it has %d digits after %s, where numbers have %s", len(national), plan.Code,
		listLengths(plan.Lengths))
	if !plan.LeadingZero && strings.HasPrefix(national, "0") {
		cause = fmt.Sprintf("no number has a 0 after %s", plan.Code)
	}
	fix := "look for lost zeros, and give blocks of mixed sizes `prefix` and `length`" + c.advice
	if rest, ok := strings.CutPrefix(national, plan.TrunkPrefix); ok && plan.TrunkPrefix != "" {
		if without, _ := e164.FromDigits(plan.Code.String()[1:] + rest); plan.Allows(without) {
			fix = fmt.Sprintf("drop the trunk prefix %s, with a column such as {1:0} or a group of `where`", plan.TrunkPrefix)
		}
	}
	return fmt.Sprintf("%s cannot exist, nor can further rows like it: %s; %s", key, cause, fix)
}

func listLengths(lengths []int) string {
	last := len(lengths) - 1
	if last > 1 && lengths[last]-lengths[0] == last {
		return fmt.Sprintf("%d to %d", lengths[0], lengths[last])
	}
	var text strings.Builder
	for i, length := range lengths {
		if i > 0 && i == last {
			text.WriteString(" or ")
		} else if i > 0 {
			text.WriteString(", ")
		}
		text.WriteString(strconv.Itoa(length))
	}
	return text.String()
}

// nationalAdvice names the setting for a file of national numbers. It is "" if the key adds a country code already.
func nationalAdvice(bound plan, scope zone.Scope) string {
	code, dropsZero := "+CC", true
	if own := scope.Prefix.CountryCode(); own.IsCountryCode() {
		plan := numplan.Of(own)
		code, dropsZero = own.String(), plan == nil || !plan.LeadingZero
	}
	for kind, key := range bound.keys {
		if len(key) == 1 {
			column := part{name: key[0].name, column: key[0].column, padded: dropsZero}
			written := code + column.String()
			if strings.Contains(written, " ") {
				written = `"` + written + `"`
			}
			return fmt.Sprintf("; for national numbers, write: %s %s", keyNames[kind], written)
		}
	}
	return ""
}
