package master

import (
	"bytes"
	"fmt"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/naptr"
)

// addBLR emits the three records that stand for the carrier ENUM draft's "BLR n".
func (p *parser) addBLR(owner []byte, ttl uint32, tokens []token) error {
	var position uint32
	ok := len(tokens) == 1
	if ok {
		position, ok = parseUint(tokens[0].text, e164.MaxDigits)
	}
	if !ok {
		return fmt.Errorf("BLR takes one number from 0 to %d, the count of digits before the label; "+
			"write it like: carrier BLR 2", e164.MaxDigits)
	}
	name := dns.CanonicalName(dnswire.NameText(owner))

	if labelsAbove(owner, p.zone) >= 0 && !p.isBranchTop(owner) {
		return fmt.Errorf("a BLR belongs at LABEL.<country code>.%s, which %s is not; "+
			"write it like: carrier.3.4.%[1]s BLR 2", dnswire.NameText(p.suffix), name)
	}
	label := string(bytes.ToLower(owner[1 : 1+owner[0]]))
	blr := naptr.BLR{Label: label, Position: int(position), Suffix: dnswire.NameText(p.suffix)}
	for _, rr := range blr.Records(name, ttl) {
		record, err := dnswire.FromRR(rr)
		if err != nil {
			return err
		}
		p.data = append(p.data[:0], record.Data...)
		if err := p.emit(owner, record.Type, ttl, nil); err != nil || labelsAbove(owner, p.zone) < 0 {
			return err
		}
	}
	return nil
}

// isBranchTop reports whether name is a label, then any digits, then the suffix.
func (p *parser) isBranchTop(name []byte) bool {
	labels := labelsAbove(name, p.suffix)
	if labels < 1 || name[0] == 1 && (isDigit(name[1]) || name[1] == '*') {
		return false
	}
	for name = name[1+name[0]:]; labels > 1; labels, name = labels-1, name[2:] {
		if name[0] != 1 || !isDigit(name[1]) {
			return false
		}
	}
	return true
}

// numberOf returns the number that name encodes under the suffix, in any tree, or 0.
func (p *parser) numberOf(name []byte) (number e164.Number) {
	end := len(name) - len(p.suffix)
	if end < 0 || !equalFold(name[end:], p.suffix) {
		return 0
	}
	var digits [e164.MaxDigits]byte
	count, branched := 0, false
	for at := 0; at < end; at += 1 + int(name[at]) {
		switch digit := name[at] == 1 && isDigit(name[at+1]); {
		case digit && count < len(digits):
			digits[count] = name[at+1] - '0'
			count++
		case digit || branched || at == 0:
			return 0
		default:
			branched = true
		}
	}
	for count--; count >= 0; count-- {
		number = number.Append(digits[count])
	}
	return number
}
