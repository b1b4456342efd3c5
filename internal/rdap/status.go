package rdap

import (
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/registry"
)

// states are the registered values (RFC 9083 §10.2.2, RFC 8056 §2) for the statuses of RFC 5144.
var states = map[string]string{
	"active":           "active",
	"inactive":         "inactive",
	"reserved":         "reserved",
	"addPeriod":        "add period",
	"renewPeriod":      "renew period",
	"autoRenewPeriod":  "auto renew period",
	"transferPeriod":   "transfer period",
	"redemptionPeriod": "redemption period",
}

// These operations have a registered value for being pending, and for being prohibited.
var (
	mayBePending    = []string{"create", "delete", "renew", "restore", "transfer", "update"}
	mayBeProhibited = []string{"delete", "renew", "transfer", "update"}
)

// prohibitors are EPP's words for who has prohibited an operation.
var prohibitors = map[string]string{"registry": "server ", "registrar": "client "}

// statusValue returns the registered value for a status, or "" if there is none.
func statusValue(status registry.Value) string {
	switch disposition := status.Part("disposition").Text; {
	case disposition == "":
		return states[status.Text]
	case disposition == "pending" && slices.Contains(mayBePending, status.Text):
		return "pending " + status.Text
	case disposition == "prohibited" && slices.Contains(mayBeProhibited, status.Text):
		return prohibitors[status.Part("actor").Text] + status.Text + " prohibited"
	}
	return ""
}

// addStatus makes a remark of a status that has no registered value, or that has a description.
func (o *object) addStatus(status registry.Value) {
	value := statusValue(status)
	if value != "" && !slices.Contains(o.Status, value) {
		o.Status = append(o.Status, value)
	}
	lines := []string{strings.TrimSpace(status.Text + " " + status.Part("disposition").Text)}
	for _, part := range status.Parts {
		if part.Field.Name == "description" {
			lines = append(lines, part.Text)
		}
	}
	if value == "" || len(lines) > 1 {
		o.Remarks = append(o.Remarks, remark{Title: "Status", Description: lines})
	}
}
