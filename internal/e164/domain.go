package e164

import (
	"bytes"
	"strings"
)

// FromDomain returns the number that a name encodes under the first suffix that it lies under, or else 0.
// It is the inverse of BranchDomain. branch is a part of name, or nil in the user tree.
func FromDomain(name []byte, suffixes []string) (number Number, branch []byte) {
	name = bytes.TrimSuffix(name, []byte("."))
	for _, suffix := range suffixes {
		suffix = strings.TrimSuffix(suffix, ".")
		dot := len(name) - len(suffix) - 1
		if dot > 0 && name[dot] == '.' && bytes.EqualFold(name[dot+1:], []byte(suffix)) {
			return decodeLabels(name[:dot])
		}
	}
	return 0, nil
}

// decodeLabels reads digits from right to left, with at most one branch label among them.
// That label cannot be the leftmost, as it is in the name of a host or of a branch location record.
func decodeLabels(labels []byte) (number Number, branch []byte) {
	for end := len(labels); end > 0; {
		start := end
		for start > 0 && labels[start-1] != '.' {
			start--
		}
		label := labels[start:end]
		isDigit := len(label) == 1 && '0' <= label[0] && label[0] <= '9'
		switch {
		case isDigit && number.Len() < MaxDigits:
			number = number.Append(label[0] - '0')
		case !isDigit && branch == nil && start > 1 && start < end:
			branch = label
		default:
			return 0, nil
		}
		end = start - 1
	}
	return number, branch
}
