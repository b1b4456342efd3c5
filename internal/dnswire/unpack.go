package dnswire

import (
	"encoding/binary"
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/rdata"
)

// survivesLibrary reports whether miekg/dns packs a type's data as it has read it. For others it
// may drop a backslash, as in URI and CAA, or refuse valid data, as in AMTRELAY.
func survivesLibrary(rrtype uint16) bool {
	switch rrtype {
	case dns.TypeA, dns.TypeAAAA, dns.TypeTXT, dns.TypeRRSIG, dns.TypeDNSKEY, dns.TypeDS, dns.TypeOPT, dns.TypeTSIG:
		return true
	}
	return rdata.Compressible(rrtype)
}

// Unpack is dns.Msg.Unpack, but each record packs into the octets that it came from.
func Unpack(m *dns.Msg, wire []byte) error {
	err := m.Unpack(wire)
	isFragile := func(rr dns.RR) bool { return !survivesLibrary(rr.Header().Rrtype) }
	hasFragile := slices.ContainsFunc(m.Answer, isFragile) || slices.ContainsFunc(m.Ns, isFragile) ||
		slices.ContainsFunc(m.Extra, isFragile)
	if err == nil && !hasFragile || len(wire) < HeaderSize {
		return err
	}
	at := HeaderSize
	for range binary.BigEndian.Uint16(wire[QuestionCountAt:]) {
		if _, at, err = dns.UnpackDomainName(wire, at); err != nil {
			return err
		}
		at += 4 // the type and the class
	}
	if at > len(wire) {
		return ErrMalformed
	}
	questions := slices.Clone(wire[:at])
	clear(questions[AnswerCountAt:HeaderSize])
	if err := m.Unpack(questions); err != nil {
		return err
	}
	for i, section := range []*[]dns.RR{&m.Answer, &m.Ns, &m.Extra} {
		*section = nil
		for range binary.BigEndian.Uint16(wire[AnswerCountAt+2*i:]) {
			var rr dns.RR
			if rr, at, err = unpackRecord(wire, at); err != nil {
				return err
			}
			*section = append(*section, rr)
		}
	}
	if opt := m.IsEdns0(); opt != nil {
		m.Rcode |= opt.ExtendedRcode()
	}
	return nil
}

func unpackRecord(wire []byte, start int) (rr dns.RR, end int, err error) {
	name, at, err := dns.UnpackDomainName(wire, start)
	if err != nil || at+recordHeader > len(wire) {
		return nil, 0, ErrMalformed
	}
	fields := viewAsString(wire[at:])
	header := dns.RR_Header{
		Name: name, Rrtype: uint16At(fields, 0), Class: uint16At(fields, 2), Ttl: uint32At(fields, 4),
		Rdlength: uint16At(fields, 8),
	}
	end = at + recordHeader + int(header.Rdlength)
	switch {
	case end > len(wire):
		return nil, 0, ErrMalformed
	case survivesLibrary(header.Rrtype):
		return dns.UnpackRR(wire, start)
	}
	return faithfulRR(header, string(wire[at+recordHeader:end])), end, nil
}
