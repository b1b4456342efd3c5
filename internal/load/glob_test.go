package load

import "testing"

func TestCorrectionsSortAfterTheirOriginal(t *testing.T) {
	for _, original := range []string{"d.1/ported-20260302.csv", "d.1/ported-20260302.CSV.gz", "d.1/ported-20260302"} {
		for _, suffix := range []string{"-corr.csv", " (1).csv", "_2.csv.gz", ".corr.csv", "a.zip", ".1", " - Copy.csv"} {
			correction, next := "d.1/ported-20260302"+suffix, "d.1/ported-20260303.csv"
			if CompareNames(original, correction) >= 0 || CompareNames(correction, next) >= 0 {
				t.Errorf("%q does not sort between %q and %q", correction, original, next)
			}
		}
	}
	if CompareNames("a.csv", "a.txt") >= 0 || CompareNames("day.9", "day.10") >= 0 {
		t.Error("names that differ only in their endings are out of order")
	}
}
