package dnswire

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"unsafe"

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

// ErrMalformed is for data that does not have the fields of its type.
var ErrMalformed = errors.New("the record's data is malformed; write it in the usual form of its type")

// FromRR returns rr as a Record, whatever its class.
func FromRR(rr dns.RR) (Record, error) {
	wire := make([]byte, dns.Len(rr)+1)
	end, err := dns.PackRR(rr, wire, 0, nil, false)
	if err != nil {
		return Record{}, fmt.Errorf("%w (%w)", ErrMalformed, err)
	}
	record, _, err := CutRecord(viewAsString(wire[:end]))
	return record, err
}

// CutRecord reads what AppendWire wrote, and returns the rest.
func CutRecord(wire string) (Record, string, error) {
	at := NameLength(wire)
	if at == 0 || len(wire) < at+recordHeader {
		return Record{}, "", ErrMalformed
	}
	end := at + recordHeader + int(uint16At(wire, at+8))
	if len(wire) < end {
		return Record{}, "", ErrMalformed
	}
	return Record{wire[:at], uint16At(wire, at), uint32At(wire, at+4), wire[at+recordHeader : end]}, wire[end:], nil
}

// AppendWire appends the record as in a DNS message.
func (r Record) AppendWire(b []byte) []byte {
	b = AppendRecordHeader(append(b, r.Owner...), r.Type, r.TTL)
	binary.BigEndian.PutUint16(b[len(b)-2:], uint16(len(r.Data)))
	return append(b, r.Data...)
}

// AppendRecordHeader appends what stands between a record's owner and its data. It leaves the length at 0.
func AppendRecordHeader(b []byte, rrtype uint16, ttl uint32) []byte {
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
func (r Record) Serial() uint32 { return uint32At(r.Data, len(r.Data)-SOANumbers) }

// SOANumbers is the size of the five numbers that end an SOA, the serial first.
const SOANumbers = 20

// EmbeddedNames returns where the names in a record's data start and how many
// there are, for the types whose names we follow, compress or compare.
func EmbeddedNames[T string | []byte](rrtype uint16, data T) (at, count int) {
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

// LowerNames puts names in canonical form (RFC 4034 §6.2), so that equal records are equal octets.
func LowerNames(rrtype uint16, data []byte) {
	at, count := EmbeddedNames(rrtype, data)
	for range count {
		end := at + NameLength(data[at:])
		lowerName(data[at:end])
		at = end
	}
}

const (
	// rrsigFixedFields is the size of all that stands before the signer's name (RFC 4034 §3.1).
	rrsigFixedFields = 18
	// NSEC3SaltAt is where the salt starts, right after its length (RFC 5155 §3.2).
	NSEC3SaltAt = 5
	// MaxData is the most octets of one record's data, so that an answer with it fits a TCP message.
	MaxData = 65000
)

// IsMetaType reports whether a type belongs in messages only, never in a zone (RFC 6895 §3.1).
func IsMetaType(rrtype uint16) bool { return rrtype == dns.TypeOPT || 128 <= rrtype && rrtype <= 255 }

// CheckData vouches for every field that this package and package zone read.
func CheckData(rrtype uint16, data []byte) error {
	if rrtype == 0 || IsMetaType(rrtype) {
		return fmt.Errorf("%s is a type for messages, not zones; remove the record", dns.Type(rrtype))
	}
	at, count := EmbeddedNames(rrtype, data)
	for range count {
		length := NameLength(data[min(at, len(data)):])
		if length == 0 {
			return ErrMalformed
		}
		at += length
	}
	valid := count == 0 || at == len(data)
	switch rrtype {
	case dns.TypeSOA:
		valid = at+SOANumbers == len(data)
	case dns.TypeA:
		valid = len(data) == 4
	case dns.TypeAAAA:
		valid = len(data) == 16
	case dns.TypeRRSIG:
		valid = len(data) > rrsigFixedFields
	case dns.TypeNSEC3, dns.TypeNSEC3PARAM:
		valid = len(data) >= NSEC3SaltAt && len(data) >= NSEC3SaltAt+int(data[NSEC3SaltAt-1])
	}
	if !valid || len(data) > MaxData {
		return ErrMalformed
	}
	return nil
}

// Canonical returns r as a zone would hold it. A record without data is not checked.
func (r Record) Canonical() (Record, error) {
	owner := []byte(r.Owner)
	lowerName(owner)
	r.Owner, r.TTL = viewAsString(owner), ValidTTL(r.TTL)
	if r.Data == "" {
		return r, nil
	}
	data := []byte(r.Data)
	if err := CheckData(r.Type, data); err != nil {
		return r, err
	}
	LowerNames(r.Type, data)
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

// ValidTTL reads a TTL with its top bit set as zero (RFC 2181 §8).
func ValidTTL(ttl uint32) uint32 {
	if ttl > math.MaxInt32 {
		return 0
	}
	return ttl
}

func uint16At(s string, at int) uint16 { return uint16(s[at])<<8 | uint16(s[at+1]) }

func uint32At(s string, at int) uint32 {
	return uint32(uint16At(s, at))<<16 | uint32(uint16At(s, at+2))
}

// viewAsString views b as a string, for as long as b is not written to.
func viewAsString(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }
