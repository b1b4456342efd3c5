// Package numplan knows each country's numbering plan: which lengths its numbers
// have, and what is dialled before a national number. The facts are libphonenumber's,
// as of the release that this program was built with, so they are fit for advice and
// warnings but not for refusing a number.
//
// A [Plan] is that of one country code, and [Of] finds it. Plans are made on first use
// and never change, so any number of goroutines may read them.
package numplan

import (
	"cmp"
	"regexp"
	"regexp/syntax"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/nyaruka/phonenumbers"

	"github.com/dialtree/dialtree/internal/e164"
)

// Plan is what all the countries with one code have in common.
type Plan struct {
	Code        e164.Number
	TrunkPrefix string // dialled before a national number; "" where there is none
	LeadingZero bool   // Some numbers have a 0 after the country code, as in Italy.
	Lengths     []int  // digits after the country code, in rising order

	lengthSet uint32                // Bit n is set if a whole number can have n digits.
	region    string                // names the main country with this code
	exitCode  func() *regexp.Regexp // compiled on first use, since few programs need more than one
}

// Of returns the plan of the country code that number starts with, or nil if that is not assigned.
func Of(number e164.Number) *Plan {
	plan := plans()[indexOf(number)]
	if plan == nil || number.Len() < plan.Code.Len() {
		return nil
	}
	return plan
}

// Possible reports whether number has an assigned country code, and fits that country's plan.
func Possible(number e164.Number) bool {
	plan := Of(number)
	return plan != nil && plan.Allows(number)
}

// Allows reports whether a number under p's code has a length and a first digit that exist there.
func (p *Plan) Allows(number e164.Number) bool {
	return p.lengthSet&(1<<number.Len()) != 0 && p.allowsFirstDigit(number)
}

// AllowsPrefix reports whether any number of p can start with prefix.
func (p *Plan) AllowsPrefix(prefix e164.Number) bool {
	return p.lengthSet>>prefix.Len() != 0 && p.allowsFirstDigit(prefix)
}

// CutExitCode returns the digits after what is dialled in p's country to call abroad, such as 011 or 810.
func (p *Plan) CutExitCode(dialled string) (digits string, found bool) {
	exitCode := p.exitCode().FindString(dialled)
	return dialled[len(exitCode):], exitCode != ""
}

// ReadNational returns the digits, with p's code, of a number that was dialled with more than the trunk
// prefix, such as a carrier's code in Brazil or the 15 of a mobile in Argentina. It returns "" if there is none.
func (p *Plan) ReadNational(dialled string) string {
	number, err := phonenumbers.Parse(dialled, p.region)
	if err != nil || !phonenumbers.IsPossibleNumber(number) {
		return ""
	}
	return strings.TrimPrefix(phonenumbers.Format(number, phonenumbers.E164), "+")
}

func (p *Plan) allowsFirstDigit(number e164.Number) bool {
	return p.LeadingZero || number.Len() == p.Code.Len() || number.Digit(p.Code.Len()) != 0
}

// indexOf reads the first three digits, which settle the country code.
func indexOf(number e164.Number) int {
	return int(number.Digit(0))*100 + int(number.Digit(1))*10 + int(number.Digit(2))
}

var plans = sync.OnceValue(func() *[1000]*Plan {
	byIndex := new([1000]*Plan)
	regions, _ := phonenumbers.MetadataCollection() // The library has read it already, or the program would not run.
	for _, region := range regions.GetMetadata() {
		code, _ := e164.FromDigits(strconv.Itoa(int(region.GetCountryCode())))
		if byIndex[indexOf(code)] == nil {
			plan := &Plan{Code: code}
			for start := range e164.Block(code, 3).All {
				byIndex[indexOf(start)] = plan
			}
		}
		byIndex[indexOf(code)].add(region)
	}
	return byIndex
})

// add widens p by one of the regions that share its code.
func (p *Plan) add(region *phonenumbers.PhoneMetadata) {
	if p.Lengths == nil || region.GetMainCountryForCode() {
		p.TrunkPrefix, p.region = region.GetNationalPrefix(), region.GetId()
		// A code that is no country's, such as +800, has no exit code, and its pattern matches nothing.
		pattern := "^(?:" + cmp.Or(region.GetInternationalPrefix(), `\D`) + ")"
		p.exitCode = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(pattern) })
	}
	numbers := region.GetGeneralDesc()
	for _, length := range numbers.GetPossibleLength() {
		p.Lengths = append(p.Lengths, int(length))
		p.lengthSet |= 1 << (p.Code.Len() + int(length))
	}
	slices.Sort(p.Lengths)
	p.Lengths = slices.Compact(p.Lengths)
	p.LeadingZero = p.LeadingZero || canStartWithZero(numbers.GetNationalNumberPattern())
}

// canStartWithZero reports whether a pattern matches any text that starts with 0.
func canStartWithZero(pattern string) bool {
	parsed, err := syntax.Parse(pattern, syntax.Perl)
	if err != nil {
		return true
	}
	program, err := syntax.Compile(parsed.Simplify())
	if err != nil {
		return true
	}
	seen := make(map[uint32]bool)
	var takesZero func(at uint32) bool
	takesZero = func(at uint32) bool {
		if seen[at] {
			return false
		}
		seen[at] = true
		switch step := program.Inst[at]; step.Op {
		case syntax.InstAlt, syntax.InstAltMatch:
			return takesZero(step.Out) || takesZero(step.Arg)
		case syntax.InstCapture, syntax.InstNop, syntax.InstEmptyWidth:
			return takesZero(step.Out)
		case syntax.InstMatch, syntax.InstFail:
			return false
		default:
			return step.MatchRune('0')
		}
	}
	return takesZero(uint32(program.Start))
}
