package resolver

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/naptr"
)

// blrKey is where a BLR may be: under the first digits of a number.
type blrKey struct {
	label  string
	prefix e164.Number
}

// locate returns where label goes in for number, or nil if nothing says so.
func (r *Resolver) locate(ctx context.Context, number e164.Number, label string) (*naptr.BLR, error) {
	code := number.CountryCode()
	r.stub.Tracef("the country code is %s", code)
	if blr, err := r.blrAt(ctx, blrKey{label, code}); blr != nil || err != nil {
		return blr, err
	}
	for digits := 1; digits <= min(naptr.MaxBLRDigits, number.Len()); digits++ {
		if digits == code.Len() {
			continue
		}
		at := blrKey{label, number.Prefix(digits)}
		blr, err := r.blrAt(ctx, at)
		// A country's server need not know the zones above it, where the draft
		// expects no BLR, and RFC 5527 needs none at all.
		if errors.Is(err, ErrNotServed) && (digits < code.Len() || label == e164.InterimLabel) {
			continue
		}
		if blr != nil || err != nil {
			return blr, err
		}
	}
	if label != e164.InterimLabel {
		return nil, nil
	}
	r.stub.Tracef("no branch location record; RFC 5527 puts i %s", naptr.After(number.InterimPosition()))
	return &naptr.BLR{Label: label, Position: number.InterimPosition()}, nil
}

// blrAt remembers what DNS says of a place, presence or absence, but no failure.
func (r *Resolver) blrAt(ctx context.Context, at blrKey) (*naptr.BLR, error) {
	owner := at.prefix.BranchDomain(at.label, at.prefix.Len(), r.suffix)
	blr, cached := r.branches[at]
	source := " (cached)"
	if !cached {
		var err error
		if blr, err = r.fetchBLR(ctx, owner); err != nil {
			return nil, err
		}
		if r.branches == nil {
			r.branches = make(map[blrKey]*naptr.BLR)
		}
		r.branches[at], source = blr, ""
	}
	if blr != nil {
		r.stub.Tracef("branch location record at %s: %s goes in %s%s", owner, blr.Label, naptr.After(blr.Position), source)
	}
	return blr, nil
}

// fetchBLR tries the three forms, the draft's preferred one first.
func (r *Resolver) fetchBLR(ctx context.Context, owner string) (*naptr.BLR, error) {
	if r.watch != nil {
		r.watch(owner, true)
	}
	var eblFailure error
	for _, form := range []uint16{dns.TypeNAPTR, naptr.TypeEBL, dns.TypeTXT} {
		answer, err := r.stub.Query(ctx, owner, form)
		if err != nil && form == naptr.TypeEBL {
			// Some servers and firewalls fail on a private type; a TXT may still tell.
			eblFailure = err
			continue
		}
		if err != nil {
			return nil, err
		}
		if blr, err := soleBLR(owner, answer.Records); blr != nil || err != nil || answer.NoSuchName {
			return blr, err
		}
	}
	return nil, eblFailure
}

func soleBLR(owner string, records []dns.RR) (*naptr.BLR, error) {
	var sole *naptr.BLR
	for _, rr := range records {
		rr.Header().Name = owner // the label is not that of an alias's target
		blr, ok := naptr.ReadBLR(rr)
		if !ok {
			continue
		}
		if sole != nil && *sole != blr {
			return nil, fmt.Errorf("the branch location records at %s disagree; keep one of them", owner)
		}
		sole = &blr
	}
	return sole, nil
}

// domain returns the name of number in a tree, or else why it has none.
func (r *Resolver) domain(ctx context.Context, number e164.Number, label string) (name, whyNone string, err error) {
	if label == "" {
		return number.Domain(r.suffix), "", nil
	}
	blr, err := r.locate(ctx, number, label)
	switch {
	case err != nil:
		return "", "", fmt.Errorf("cannot locate the branch: %w", err)
	case blr == nil:
		return "", fmt.Sprintf("%s has no branch location record for the label %s", number.CountryCode(), label), nil
	case blr.Position > number.Len():
		return "", "the number ends before the branch, which is " + naptr.After(blr.Position), nil
	}
	name = number.BranchDomain(blr.Label, blr.Position, cmp.Or(blr.Suffix, r.suffix))
	if !fitsDNS(name) {
		return "", "", fmt.Errorf("the branch location record leads to %s, which is not a valid name", name)
	}
	return name, "", nil
}
