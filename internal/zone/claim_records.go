package zone

// Pattern is like Listing.Pattern.
func (c Claim) Pattern() RecordSet { return c.records }

// RecordsOf returns the records that a claim on n gives it.
func (s *Snapshot) RecordsOf(c Claim, n Name) []Record {
	return s.node(n, c.records).appendRecords(nil, n.key)
}
