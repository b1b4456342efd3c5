package zone

// This file lets a reader in this process take the usual answer without a message in between.

// Direct reports whether the answer is the asked name's own records or a denial of them, with no alias or referral.
func (a *Answer) Direct() bool {
	return a.Empty() || a.Authoritative && a.rrsets[0].rrtype == a.question.Type
}

// Data yields the uncompressed RDATA of each record of a Direct answer. Each is valid until the next.
func (a *Answer) Data(yield func(rdata []byte) bool) {
	if a.Empty() {
		return
	}
	r, start := &a.rrsets[0], len(a.scratch)
	for record := range r.node.set.all {
		if record.rrtype() != r.rrtype {
			continue
		}
		a.scratch = record.appendData(a.scratch[:start], r.node.number)
		if !yield(a.scratch[start:]) {
			return
		}
	}
}
