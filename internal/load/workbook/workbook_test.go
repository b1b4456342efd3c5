package workbook

import "testing"

func TestWholeNumber(t *testing.T) {
	for stored, want := range map[string]string{
		"900.0": "900", "4.366412E11": "436641200000", "4.36641234567E+11": "436641234567", "12E4": "12E4", "1.5": "1.5",
	} {
		if got := wholeNumber(stored); got != want {
			t.Errorf("%s reads as %s; want %s", stored, got, want)
		}
	}
}
