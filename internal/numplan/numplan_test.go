package numplan

import (
	"testing"

	"github.com/dialtree/dialtree/internal/e164"
)

func TestPossible(t *testing.T) {
	for number, want := range map[string]bool{
		"447700900123": true, "4477009001234": false, "4407700900123": false, "440770090012": false,
		"12125550100": true, "1212555010": false, "390612345678": true, "4702000": true, "472000": false,
		"262639980000": true, "333999": false, "9991234567": false, "4": false,
	} {
		if got := Possible(e164.MustParse(number)); got != want {
			t.Errorf("+%s: got %v", number, got)
		}
	}
}

func TestTrunkPrefix(t *testing.T) {
	for code, want := range map[string]string{"1": "1", "7": "8", "36": "06", "44": "0", "47": "", "353": "0"} {
		if got := Of(e164.MustParse(code)).TrunkPrefix; got != want {
			t.Errorf("+%s: got %q, want %q", code, got, want)
		}
	}
}

// Package e164 refuses "+43 0664" without asking this one, so the two must agree.
func TestParserKeepsTheZerosThatCountriesHave(t *testing.T) {
	for _, plan := range plans() {
		if plan != nil && plan.TrunkPrefix == "" && plan.LeadingZero && plan.Code.DropsTrunkZero() {
			t.Errorf("numbers of %s can start with 0", plan.Code)
		}
	}
}
