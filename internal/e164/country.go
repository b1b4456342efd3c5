package e164

// CountryCode returns the country code that n starts with, by the lengths of
// the carrier ENUM draft §5. A number that ends within its code is returned whole.
func (n Number) CountryCode() Number {
	if first := n.Digit(0); first == 1 || first == 7 {
		return n.Prefix(1)
	}
	switch n.Prefix(2).Value() {
	case 20, 27, 30, 31, 32, 33, 34, 36, 39, 40, 41, 43, 44, 45, 46, 47, 48, 49,
		51, 52, 53, 54, 55, 56, 57, 58, 60, 61, 62, 63, 64, 65, 66,
		81, 82, 84, 86, 90, 91, 92, 93, 94, 95, 98:
		return n.Prefix(2)
	}
	return n.Prefix(3)
}

// IsCountryCode reports whether n is exactly one whole country code.
func (n Number) IsCountryCode() bool { return n.Pad(3, 0).CountryCode() == n }

// DropsTrunkZero reports whether n is the code of a country whose numbers have no
// zero after it. Italy keeps its zero, Norway has five-digit numbers that start with one,
// and so do several countries with three-digit codes.
func (n Number) DropsTrunkZero() bool {
	const italy, norway = 39, 47
	return n.Len() == 2 && n.IsCountryCode() && n.Value() != italy && n.Value() != norway
}

// InterimLabel is the branch whose position RFC 5527 fixes, so that it needs no BLR.
const InterimLabel = "i"

// InterimPosition returns how many digits of n precede InterimLabel (RFC 5527 §5).
// The first four digits decide it.
func (n Number) InterimPosition() int {
	n = n.Pad(4, 0)
	switch n.Prefix(3).Value() {
	case 388, 881:
		return 4
	case 878, 882:
		return 5
	case 883:
		if n.Digit(3) < 5 {
			return 6
		}
		return 7
	}
	return n.CountryCode().Len()
}
