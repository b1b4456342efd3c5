package resolver

import (
	"encoding/json"
	"testing"

	"pgregory.net/rapid"
)

// The reports are made by reflection, so this fails if a new field is missing from AppendJSON.
func TestAppendJSONIsMarshal(t *testing.T) {
	same := func(report Report) {
		t.Helper()
		want, err := json.Marshal(report)
		if got := report.AppendJSON(nil); err != nil || string(got) != string(want) {
			t.Fatalf("got %s, want %s, %v", got, want, err)
		}
	}
	for c := range 256 {
		same(NoNumber(string([]byte{'a', byte(c)}), ""))
	}
	reports := rapid.Make[Report]()
	for seed := range 100 {
		report := reports.Example(seed)
		same(report)
		report.Warnings, report.Steps, report.Delegation = nil, nil, nil
		same(report)
	}
}
