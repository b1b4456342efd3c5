package chain

import (
	"slices"
	"strings"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/naptr"
)

// This file makes the NSEC of a name at which another plugin may have records too. CoreDNS has no call
// that lists a plugin's types at a name. So such an NSEC denies only the type that was asked for. To
// list a type that the name lacks is harmless: a resolver then asks for it, and gets that denial.

// A ZoneHolder is a plugin that can list the types that its zones have at a name.
type ZoneHolder interface {
	// NSECAt returns an NSEC with those types, or nil if the name is not the holder's to deny.
	NSECAt(name string) *dns.NSEC
}

// answeredEarlier reports whether a plugin that comes between dnssec and enum may answer for name.
func answeredEarlier(block *dnsserver.Config, name string) bool {
	return slices.ContainsFunc([]string{"template", "hosts", "dynupdate"}, func(pluginName string) bool {
		return plugin.Zones(answeredZones(block.Handler(pluginName))).Matches(strings.ToLower(name)) != ""
	})
}

// ordinaryTypes are all known types of data, except the types that would make a validator take a
// name for an alias, a delegation or a zone's apex.
var ordinaryTypes = func() []uint16 {
	structural := []uint16{
		dns.TypeNone, dns.TypeReserved, dns.TypeNS, dns.TypeCNAME, dns.TypeSOA, dns.TypeDNAME, dns.TypeDS,
		dns.TypeDNSKEY, dns.TypeNSEC3, dns.TypeNSEC3PARAM,
	}
	types := []uint16{naptr.TypeEBL}
	for rrtype := range dns.TypeToString {
		if !dnswire.IsMetaType(rrtype) && !slices.Contains(structural, rrtype) {
			types = append(types, rrtype)
		}
	}
	return types
}()

// allTypesBut returns the sorted list for an NSEC that denies one type: the known ones, and all ordinary ones.
func allTypesBut(denied uint16, known []uint16) []uint16 {
	types := slices.Concat(known, ordinaryTypes)
	if denied != dns.TypeNSEC && denied != dns.TypeRRSIG { // The NSEC itself makes these two exist.
		types = slices.DeleteFunc(types, func(rrtype uint16) bool { return rrtype == denied })
	}
	slices.Sort(types)
	return slices.Compact(types)
}

// withoutGuess replaces the NSEC that the dnssec plugin has guessed for another plugin's denial,
// if that is among the records.
func (w *signedWriter) withoutGuess(asked dns.Question, records []dns.RR) []dns.RR {
	var guess *dns.NSEC
	var others []dns.RR
	for _, rr := range records {
		nsec, isNSEC := rr.(*dns.NSEC)
		signature, isSignature := rr.(*dns.RRSIG)
		if isNSEC && strings.EqualFold(nsec.NextDomain, `\000.`+asked.Name) {
			guess = nsec
		} else if !isSignature || signature.TypeCovered != dns.TypeNSEC {
			others = append(others, rr)
		}
	}
	holder, ok := w.block.Handler("enum").(ZoneHolder)
	if guess == nil || !ok {
		return records
	}
	ours := holder.NSECAt(asked.Name)
	if ours == nil {
		return records
	}
	// A validator rejects a denial whose NSEC lists a CNAME (RFC 6840 §4.3).
	known := slices.DeleteFunc(ours.TypeBitMap, func(rrtype uint16) bool { return rrtype == dns.TypeCNAME })
	if w.fellThrough {
		known = append(known, guess.TypeBitMap...) // The later plugin may have a delegation here.
	}
	ours.Hdr.Ttl, ours.TypeBitMap = min(ours.Hdr.Ttl, guess.Hdr.Ttl), allTypesBut(asked.Qtype, known)
	return append(others, w.withSignatures([]dns.RR{ours})...)
}
