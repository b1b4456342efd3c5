package sip

import (
	"cmp"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/numplan"
)

// numberOf returns the number that a Request-URI asks for, or else the outcome that says why there is none.
// country is the code for numbers that have none, or 0. The longest of prefixes that the number starts with is cut off.
func numberOf(uri string, country e164.Number, prefixes ...string) (e164.Number, Outcome) {
	scheme, subscriber, _ := strings.Cut(uri, ":")
	var hostAndParameters string
	switch strings.ToLower(scheme) {
	case "tel":
	case "sip", "sips":
		user, rest, hasUser := strings.Cut(subscriber, "@")
		if !hasUser {
			return 0, NoNumber
		}
		subscriber, _, _ = strings.Cut(user, ":") // A password may follow.
		hostAndParameters, _, _ = strings.Cut(rest, "?")
	default:
		return 0, UnknownScheme
	}
	subscriber, err := url.PathUnescape(subscriber)
	if err != nil {
		return 0, NoNumber
	}
	// Parameters such as npdi, rn and tgrp say nothing of which number is meant.
	dialled, _, _ := strings.Cut(subscriber, ";")
	if strings.Contains(dialled, "(0)") {
		return 0, NoNumber // That 0 is dialled only within the country, so dropping the brackets would be wrong.
	}
	dialled = withoutPrefix(withoutSeparators(dialled), prefixes)
	if digits, international := strings.CutPrefix(dialled, "+"); international {
		return internationalNumber(digits)
	}
	// A context of digits says where the number is valid. Only a country's is of use (RFC 3966 §5.1.5).
	if code, isDigits := strings.CutPrefix(phoneContext(subscriber, hostAndParameters), "+"); isDigits {
		country, _ = e164.FromDigits(withoutSeparators(code))
		if !country.IsCountryCode() || numplan.Of(country) == nil {
			return 0, NoNumber
		}
	}
	return dialledNumber(dialled, country)
}

var schemeSyntax = regexp.MustCompile(`^[a-z][a-z0-9+.-]*$`) // RFC 3261 §25.1

// hasUnknownScheme reports whether uri has a scheme that numberOf does not read.
func hasUnknownScheme(uri string) bool {
	scheme, _, hasScheme := strings.Cut(strings.ToLower(uri), ":")
	return hasScheme && !slices.Contains([]string{"sip", "sips", "tel"}, scheme) && schemeSyntax.MatchString(scheme)
}

// withoutPrefix cuts off the longest of a switch's technical prefixes that dialled starts with.
func withoutPrefix(dialled string, prefixes []string) string {
	longest := 0
	for _, prefix := range prefixes {
		if strings.HasPrefix(dialled, prefix) {
			longest = max(longest, len(prefix))
		}
	}
	return dialled[longest:]
}

// phoneContext returns the value of that parameter, or "". It belongs to the number, but
// a switch that writes it after the host means the same, and must not get another country's route.
func phoneContext(subscriber, hostAndParameters string) string {
	context, found := parameter(subscriber, "phone-context")
	if !found {
		context, _ = parameter(hostAndParameters, "phone-context")
		context, _ = url.PathUnescape(context) // A faulty one is no context.
	}
	return context
}

// withoutSeparators drops the visual separators of RFC 3966 §5.1.1, and spaces.
func withoutSeparators(text string) string {
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune("-.() ", r) {
			return -1
		}
		return r
	}, text)
}

func internationalNumber(digits string) (e164.Number, Outcome) {
	number, ok := e164.FromDigits(digits)
	if !ok || number.Digit(0) == 0 {
		return 0, NoNumber
	}
	return number, Redirected
}

// dialledNumber reads digits that came without a +.
func dialledNumber(dialled string, country e164.Number) (e164.Number, Outcome) {
	if country == 0 {
		return internationalNumber(strings.TrimPrefix(dialled, "00"))
	}
	// libphonenumber would drop a * or an extension, and read letters as keys, which gives another number.
	if strings.Trim(dialled, "0123456789") != "" {
		return 0, NoNumber
	}
	plan := numplan.Of(country)
	readings := readingsOf(dialled, plan)
	possible := slices.DeleteFunc(slices.Compact(slices.Clone(readings)), func(digits string) bool {
		return !isPossible(digits)
	})
	switch {
	case len(possible) > 1:
		return 0, Ambiguous
	case len(possible) == 1:
		return internationalNumber(possible[0])
	case len(dialled) < plan.Lengths[0]:
		// It is a short code or a local number. In Austria, 112 must not go to the holder of +43 1.
		return 0, NoNumber
	}
	// The numbering plan may have grown since it was built into the program, so the tables decide.
	abroad, hasExitCode := plan.CutExitCode(dialled)
	after00, has00 := strings.CutPrefix(dialled, "00")
	switch {
	case hasExitCode && (isPossible(dialled) || has00 && after00 != abroad):
		return 0, Ambiguous
	case hasExitCode:
		// Read as part of the number, the exit code would send the call to whoever holds an open prefix such as +1.
		return internationalNumber(abroad)
	case isPossible(dialled):
		return internationalNumber(dialled) // It can only be another country's.
	}
	return internationalNumber(readings[0])
}

// readingsOf returns what digits dialled in a country can mean, each with its country code, the likeliest first.
func readingsOf(dialled string, plan *numplan.Plan) (readings []string) {
	code := strings.TrimPrefix(plan.Code.String(), "+")
	if strings.HasPrefix(dialled, "00"+code) {
		return []string{dialled[2:]}
	}
	// Some exit codes start with 00, such as Singapore's 001, so both readings may be possible.
	if digits, found := strings.CutPrefix(dialled, "00"); found {
		readings = append(readings, digits)
	}
	abroad, hasExitCode := plan.CutExitCode(dialled)
	if hasExitCode && isPossible(abroad) {
		readings = append(readings, abroad)
	}
	if len(readings) > 0 {
		return readings
	}
	// The number is national. It comes with the country's code, with its trunk prefix, or with neither.
	if strings.HasPrefix(dialled, code) {
		readings = append(readings, dialled)
	}
	// The start of an exit code, such as the 8 of 810, is no trunk prefix.
	national, found := strings.CutPrefix(dialled, plan.TrunkPrefix)
	if found && plan.TrunkPrefix != "" && !hasExitCode {
		digits := code + national
		if !isPossible(digits) {
			digits = cmp.Or(plan.ReadNational(dialled), digits)
		}
		if plan.TrunkPrefix == "0" {
			return []string{digits} // No other reading starts with 0.
		}
		readings = append(readings, digits)
	}
	return append(readings, code+dialled)
}

func isPossible(digits string) bool {
	number, ok := e164.FromDigits(digits)
	return ok && numplan.Possible(number)
}
