package rdap

import (
	"slices"

	"github.com/dialtree/dialtree/internal/registry"
)

// isWithheld also counts a value that must not be passed on. Like DCHK, RDAP has no label to say so.
func isWithheld(v registry.Value) bool {
	return v.Withheld() || v.Labels&registry.DoNotRedistribute != 0
}

// remove declares a value that would have been at path (RFC 9537 §3.1).
func (b *builder) remove(v registry.Value, path string) {
	b.redact(v, redaction{PrePath: path, Method: "removal"})
}

// blank declares a value that is an empty string at path, since jCard needs its place (RFC 9537 §3.2).
func (b *builder) blank(v registry.Value, path string) {
	b.redact(v, redaction{PostPath: path, Method: "emptyValue"})
}

func (b *builder) redact(v registry.Value, r redaction) {
	r.Name, r.Reason = described{v.Field.Name}, described{"Server policy"}
	if !slices.Contains(b.redacted, r) {
		b.redacted = append(b.redacted, r)
	}
}
