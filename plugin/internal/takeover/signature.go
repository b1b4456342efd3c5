package takeover

import (
	"context"
	"crypto/hmac"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"slices"
	"time"

	"github.com/coredns/coredns/plugin/tsig"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
)

// A dns.Server checks a TSIG record (RFC 8945) before anyone knows which server block the request
// is for, and signs with whatever secret the address has under that name. Our servers put the check
// off. This file checks and signs in their place.

// uncheckedSignatures is a dns.TsigProvider that hands the signed octets on, as the request's TsigStatus.
type uncheckedSignatures struct{}

// signedOctets is the octets over which a request's MAC was made.
type signedOctets []byte

func (signedOctets) Error() string { return "the signature has not been checked" }

// Verify implements dns.TsigProvider.
func (uncheckedSignatures) Verify(signed []byte, _ *dns.TSIG) error {
	return signedOctets(slices.Clone(signed)) // The server reuses the buffer.
}

// Generate implements dns.TsigProvider. It is reached only if a plugin signs the reply to an unsigned request.
func (uncheckedSignatures) Generate([]byte, *dns.TSIG) ([]byte, error) { return nil, dns.ErrSecret }

// fudge is how many seconds a client's clock may differ from ours, as RFC 8945 §10 recommends.
const fudge = 300

// These are the faults of a MAC's length, for which miekg/dns has no error (RFC 8945 §5.2.2.1).
var (
	errMACSize   = errors.New("no MAC of this algorithm has that length")
	errTruncated = errors.New("the MAC is truncated")
)

// checkMACSize returns nil for a whole MAC or an unknown algorithm.
// As BIND does by default, we take no truncated MAC.
func checkMACSize(record *dns.TSIG) error {
	const fewestOctets = 10
	newHash := dnswire.TSIGHash(dns.CanonicalName(record.Algorithm))
	if newHash == nil {
		return nil
	}
	size, whole := hex.DecodedLen(len(record.MAC)), newHash().Size()
	switch {
	case size == 0:
		return dns.ErrSig // An error reply has this form, so the record is well made, but it proves nothing.
	case size > whole || size < max(fewestOctets, whole/2):
		return errMACSize
	case size < whole:
		return errTruncated
	}
	return nil
}

// A signature is a request's TSIG record, and the state for signing the replies.
type signature struct {
	request dns.TSIG
	signed  signedOctets // nil if the request could not be taken apart

	status  error // nil, dns.ErrSecret, dns.ErrKeyAlg, errMACSize, dns.ErrSig, dns.ErrTime or errTruncated
	secret  []byte
	lastMAC []byte
	replied bool
}

func newSignature(record *dns.TSIG, status error) *signature {
	s := &signature{request: *record}
	errors.As(status, &s.signed)
	return s
}

func (s *signature) keyName() string { return dns.CanonicalName(s.request.Hdr.Name) }

func (s *signature) algorithm() string { return dns.CanonicalName(s.request.Algorithm) }

// verify sets the status, in the order of RFC 8945 §5.2. An empty secret stands for an unknown key.
func (s *signature) verify(secretInBase64 string) {
	var err error
	s.secret, err = base64.StdEncoding.DecodeString(secretInBase64)
	s.lastMAC, _ = hex.DecodeString(s.request.MAC) // miekg/dns has just encoded it.
	sizeFault := checkMACSize(&s.request)
	switch {
	case err != nil || len(s.secret) == 0:
		s.status = dns.ErrSecret
	case dnswire.TSIGHash(s.algorithm()) == nil:
		s.status = dns.ErrKeyAlg
	case sizeFault != nil && !errors.Is(sizeFault, errTruncated):
		s.status = sizeFault
	case s.signed == nil || !hmac.Equal(s.lastMAC, s.mac(s.signed)[:len(s.lastMAC)]):
		s.status = dns.ErrSig
	case clockDifference(&s.request).Abs() > time.Duration(s.request.Fudge)*time.Second:
		s.status = dns.ErrTime
	default:
		s.status = sizeFault
	}
}

// clockDifference returns how far the signer's clock is ahead of ours.
func clockDifference(record *dns.TSIG) time.Duration {
	return time.Unix(int64(record.TimeSigned), 0).Sub(time.Unix(time.Now().Unix(), 0))
}

func (s *signature) mac(parts ...[]byte) []byte {
	sum := hmac.New(dnswire.TSIGHash(s.algorithm()), s.secret)
	for _, part := range parts {
		sum.Write(part)
	}
	return sum.Sum(nil)
}

// canSign reports whether the client has shown that it knows the secret.
func (s *signature) canSign() bool {
	return s.status == nil || errors.Is(s.status, dns.ErrTime) || errors.Is(s.status, errTruncated)
}

// size returns the octets that sign adds to a reply without a TSIG error.
func (s *signature) size() int {
	const fixedFields = 10 + 16 // These are those of any record's header, and those of TSIG.
	names := len(appendName(nil, s.keyName())) + len(appendName(nil, s.algorithm()))
	return names + fixedFields + dnswire.TSIGHash(s.algorithm())().Size()
}

// sign returns a copy of a reply with a TSIG record at its end.
func (s *signature) sign(wire []byte) ([]byte, error) {
	const additionalCountOffset = 10
	if len(wire) < headerSize {
		return nil, dns.ErrShortRead
	}
	record := s.recordFor(wire)
	signed := make([]byte, len(wire)+dns.Len(record))
	copy(signed, wire)
	binary.BigEndian.PutUint16(signed[additionalCountOffset:], binary.BigEndian.Uint16(wire[additionalCountOffset:])+1)
	end, err := dns.PackRR(record, signed, len(wire), nil, false)
	return signed[:end], err
}

// recordFor returns the TSIG record that signs the next reply.
func (s *signature) recordFor(wire []byte) *dns.TSIG {
	now := uint64(time.Now().Unix())
	record := replyRecord(&s.request, now)
	var otherData []byte
	if errors.Is(s.status, errTruncated) {
		record.Error = dns.RcodeBadTrunc
	}
	if errors.Is(s.status, dns.ErrTime) {
		// The client must be able to check this reply by its own clock, and learns ours (RFC 8945 §5.2.3).
		otherData = appendTime(nil, now)
		record.Error, record.TimeSigned = dns.RcodeBadTime, s.request.TimeSigned
		record.OtherLen, record.OtherData = uint16(len(otherData)), hex.EncodeToString(otherData)
	}
	record.OrigId = binary.BigEndian.Uint16(wire)

	// The MAC covers the one before, the message and these variables (RFC 8945 §4.3).
	variables := binary.BigEndian.AppendUint16(appendTime(nil, record.TimeSigned), record.Fudge)
	if !s.replied { // Later messages of a transfer have only the timers (RFC 8945 §5.3.1).
		timers := variables
		variables = appendName(nil, s.keyName())
		variables = binary.BigEndian.AppendUint16(variables, dns.ClassANY)
		variables = binary.BigEndian.AppendUint32(variables, record.Hdr.Ttl)
		variables = append(appendName(variables, s.algorithm()), timers...)
		variables = binary.BigEndian.AppendUint16(variables, record.Error)
		variables = binary.BigEndian.AppendUint16(variables, record.OtherLen)
		variables = append(variables, otherData...)
	}
	s.lastMAC = s.mac(binary.BigEndian.AppendUint16(nil, uint16(len(s.lastMAC))), s.lastMAC, wire, variables)
	s.replied = true
	record.MACSize, record.MAC = uint16(len(s.lastMAC)), hex.EncodeToString(s.lastMAC)
	return record
}

// replyRecord returns the TSIG record of a reply, still without a MAC.
func replyRecord(request *dns.TSIG, now uint64) *dns.TSIG {
	return &dns.TSIG{
		Hdr:       dns.RR_Header{Name: request.Hdr.Name, Rrtype: dns.TypeTSIG, Class: dns.ClassANY},
		Algorithm: request.Algorithm, TimeSigned: now, Fudge: fudge, OrigId: request.OrigId,
	}
}

// appendTime appends seconds in the 48 bits that TSIG has for them.
func appendTime(octets []byte, seconds uint64) []byte {
	return append(octets, binary.BigEndian.AppendUint64(nil, seconds)[2:]...)
}

func appendName(octets []byte, name string) []byte {
	var wire [256]byte
	end, _ := dns.PackDomainName(name, wire[:], 0, nil, false) // The name has come from the wire.
	return append(octets, wire[:end]...)
}

// maxTSIGSize is a TSIG record for HMAC-SHA512, less the text of its key's name (RFC 8945 §4.2):
// the root, the record's header, the algorithm's name, the fixed fields and the MAC.
const maxTSIGSize = 1 + 10 + 13 + 16 + 64

// SignatureSize returns the room to leave for the reply's TSIG record, or 0 if the query is
// unsigned. CoreDNS never truncates a signed reply.
func SignatureSize(ctx context.Context) int {
	if c := clientOf(ctx); c != nil && c.signature != nil {
		return len(c.signature.request.Hdr.Name) + maxTSIGSize
	}
	if key, signed := tsig.ValidatedKeyName(ctx); signed {
		return len(key) + maxTSIGSize
	}
	return 0
}
