package enumweb

import (
	"encoding/json"
	"testing"
)

func FuzzParseChangesBody(f *testing.F) {
	f.Add([]byte(`[{"key": 43123, "columns": {"a": "\u00e4", "b": 1e3, "c": null}},
		{"key": "431..432", "columns": null}]`))
	f.Add([]byte(`[{"key": "43123", "columns": {}}`))
	f.Add([]byte(`[{"key": "43123"}]`))
	f.Fuzz(func(t *testing.T, body []byte) {
		changes, err := parseChangesBody(body)
		var items []json.RawMessage
		if err == nil && (json.Unmarshal(body, &items) != nil || len(items) != len(changes)) {
			t.Errorf("%q is taken as %d changes", body, len(changes))
		}
		if columns, err := parseRowBody(body); err == nil && columns == nil {
			t.Errorf("a PUT of %q would delete the row", body)
		}
	})
}
