package zone

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/miekg/dns"
)

// Record is one record of class IN. Owner and Data are in wire form, uncompressed.
type Record struct {
	Owner string
	Type  uint16
	TTL   uint32
	Data  string
}

// recordHeader is the size of type, class, TTL and length.
const recordHeader = 10

var errMalformed = errors.New("the record's data is malformed; write it in the usual form of its type")

// FromRR returns rr as a Record, whatever its class.
func FromRR(rr dns.RR) (Record, error) {
	wire := make([]byte, dns.Len(rr)+1)
	end, err := dns.PackRR(rr, wire, 0, nil, false)
	if err != nil {
		return Record{}, fmt.Errorf("%w (%w)", errMalformed, err)
	}
	record, _, err := CutRecord(viewAsString(wire[:end]))
	return record, err
}

// CutRecord reads what AppendWire wrote, and returns the rest.
func CutRecord(wire string) (Record, string, error) {
	at := NameLength(wire)
	if at == 0 || len(wire) < at+recordHeader {
		return Record{}, "", errMalformed
	}
	end := at + recordHeader + int(uint16At(wire, at+8))
	if len(wire) < end {
		return Record{}, "", errMalformed
	}
	return Record{wire[:at], uint16At(wire, at), uint32At(wire, at+4), wire[at+recordHeader : end]}, wire[end:], nil
}

// AppendWire appends the record as in a DNS message.
func (r Record) AppendWire(b []byte) []byte {
	b = appendHeader(append(b, r.Owner...), r.Type, r.TTL)
	binary.BigEndian.PutUint16(b[len(b)-2:], uint16(len(r.Data)))
	return append(b, r.Data...)
}

// appendHeader leaves the length at 0.
func appendHeader(b []byte, rrtype uint16, ttl uint32) []byte {
	return append(b, byte(rrtype>>8), byte(rrtype), 0, dns.ClassINET, byte(ttl>>24), byte(ttl>>16), byte(ttl>>8),
		byte(ttl), 0, 0)
}

// Name returns the owner in presentation form.
func (r Record) Name() string { return NameText(r.Owner) }

// RR returns the record as its type's struct, or as an RFC 3597 one if that cannot hold the data exactly.
func (r Record) RR() dns.RR {
	header := dns.RR_Header{
		Name: r.Name(), Rrtype: r.Type, Class: dns.ClassINET, Ttl: r.TTL, Rdlength: uint16(len(r.Data)),
	}
	return faithfulRR(header, r.Data)
}

// faithfulRR returns a record that packs into exactly data.
func faithfulRR(header dns.RR_Header, data string) dns.RR {
	rr, _, err := dns.UnpackRRWithHeader(header, []byte(data), 0)
	if err == nil && survivesLibrary(header.Rrtype) {
		return rr
	}
	if err == nil {
		again, err := FromRR(rr)
		if err == nil && again.Data == data {
			return rr
		}
	}
	return &dns.RFC3597{Hdr: header, Rdata: hex.EncodeToString([]byte(data))}
}

// Serial returns the serial of an SOA record.
func (r Record) Serial() uint32 { return uint32At(r.Data, len(r.Data)-soaNumbers) }

// soaNumbers is the size of the five numbers that end an SOA, the serial first.
const soaNumbers = 20

// embeddedNames returns where the names in a record's data start and how many
// there are, for the types whose names we follow, compress or compare.
func embeddedNames[T string | []byte](rrtype uint16, data T) (at, count int) {
	switch rrtype {
	case dns.TypeNS, dns.TypeCNAME, dns.TypeDNAME, dns.TypePTR:
		return 0, 1
	case dns.TypeSOA:
		return 0, 2
	case dns.TypeMX:
		return 2, 1
	case dns.TypeSRV:
		return 6, 1
	case dns.TypeNAPTR:
		at = 4 // After the order and the preference come three strings, each behind its length.
		for range 3 {
			if at < len(data) {
				at += 1 + int(data[at])
			}
		}
		return at, 1
	}
	return 0, 0
}

// lowerNames puts names in canonical form (RFC 4034 §6.2), so that equal records are equal octets.
func lowerNames(rrtype uint16, data []byte) {
	at, count := embeddedNames(rrtype, data)
	for range count {
		for end := at + NameLength(data[at:]); at < end; at++ {
			if 'A' <= data[at] && data[at] <= 'Z' {
				data[at] += 'a' - 'A'
			}
		}
	}
}

// rrsigFixedFields is the size of all that stands before the signer's name (RFC 4034 §3.1).
const rrsigFixedFields = 18

// IsMetaType reports whether a type belongs in messages only, never in a zone (RFC 6895 §3.1).
func IsMetaType(rrtype uint16) bool { return rrtype == dns.TypeOPT || 128 <= rrtype && rrtype <= 255 }

// checkData vouches for every field that this package reads.
func checkData(rrtype uint16, data []byte) error {
	if rrtype == 0 || IsMetaType(rrtype) {
		return fmt.Errorf("%s is a type for messages, not zones; remove the record", dns.Type(rrtype))
	}
	at, count := embeddedNames(rrtype, data)
	for range count {
		length := NameLength(data[min(at, len(data)):])
		if length == 0 {
			return errMalformed
		}
		at += length
	}
	valid := count == 0 || at == len(data)
	switch rrtype {
	case dns.TypeSOA:
		valid = at+soaNumbers == len(data)
	case dns.TypeA:
		valid = len(data) == 4
	case dns.TypeAAAA:
		valid = len(data) == 16
	case dns.TypeRRSIG:
		valid = len(data) > rrsigFixedFields
	case dns.TypeNSEC3, dns.TypeNSEC3PARAM:
		valid = len(data) >= nsec3SaltAt && len(data) >= nsec3SaltAt+int(data[nsec3SaltAt-1])
	}
	if !valid || len(data) > maxSetOctets {
		return errMalformed
	}
	return nil
}

// Canonical returns r as a zone would hold it. A record without data is not checked.
func (r Record) Canonical() (Record, error) {
	r.Owner, r.TTL = keyOfWire(r.Owner).wire(), validTTL(r.TTL)
	if r.Data == "" {
		return r, nil
	}
	data := []byte(r.Data)
	if err := checkData(r.Type, data); err != nil {
		return r, err
	}
	lowerNames(r.Type, data)
	r.Data = string(data)
	return r, nil
}

// AppendRecords appends records as in a DNS message, uncompressed.
func AppendRecords(b []byte, records ...Record) []byte {
	for _, record := range records {
		b = record.AppendWire(b)
	}
	return b
}

// EachRecord reads what AppendRecords wrote.
func EachRecord(stored []byte, each func(Record) error) error {
	for rest := string(stored); rest != ""; {
		record, after, err := CutRecord(rest)
		if err != nil {
			return err
		}
		if err := each(record); err != nil {
			return err
		}
		rest = after
	}
	return nil
}
