package lwz

import (
	"encoding/binary"
	"errors"
)

const (
	// ProtocolID names this transport in version information (§3.1.5).
	ProtocolID = "iris.lwz1"
	// Port is the well-known UDP port.
	Port = 715
	// MaxPacket is the most that either end should send (§3, §4).
	MaxPacket = 4000
	// UDPHeader counts toward every size in this protocol (§3.1.1, §3.1.6).
	UDPHeader = 8
	// ReservedID marks the response to a request whose own ID is unusable (§3.1.2).
	ReservedID = 0xffff
	// MaxAuthority is the length of the longest authority.
	MaxAuthority = 255

	responseDescriptor = 3
	requestDescriptor  = 6 // without the authority
)

// PayloadType says what follows the descriptor (§3.1.4).
type PayloadType byte

// The payload types. A request has one of the first two.
const (
	XML PayloadType = iota
	VersionInfo
	SizeInfo
	OtherInfo
)

// Bits of the first octet (§3.1.3).
const (
	versionBits   = 0xc0
	responseBit   = 0x20
	deflatedBit   = 0x10
	canInflateBit = 0x08
	reservedBit   = 0x04
	typeBits      = 0x03
)

// Why a packet is refused. All but the first two are descriptor errors (§3.1.7).
var (
	ErrDirection   = errors.New("a request came in place of a response, or the reverse")
	ErrVersion     = errors.New("the packet is of another version of IRIS-LWZ")
	ErrTruncated   = errors.New("the descriptor is incomplete")
	ErrReservedBit = errors.New("the reserved bit is set")
	ErrReservedID  = errors.New("transaction ID 0xFFFF is reserved for servers")
	ErrPayloadType = errors.New("a request cannot carry size or other information")
	ErrAuthority   = errors.New("the authority is longer than 255 octets")
)

// Header is what requests and responses have in common.
type Header struct {
	Type       PayloadType
	Deflated   bool // the payload is compressed; see package compress
	CanInflate bool // the sender reads compressed payloads
	ID         uint16
}

func (h Header) append(b []byte, first byte) []byte {
	first |= byte(h.Type)
	if h.Deflated {
		first |= deflatedBit
	}
	if h.CanInflate {
		first |= canInflateBit
	}
	return binary.BigEndian.AppendUint16(append(b, first), h.ID)
}

func parseHeader(packet []byte, direction byte) (Header, error) {
	h := Header{ID: ReservedID}
	if len(packet) == 0 {
		return h, ErrTruncated
	}
	first := packet[0]
	h.Type, h.Deflated, h.CanInflate = PayloadType(first&typeBits), first&deflatedBit != 0, first&canInflateBit != 0
	if len(packet) >= responseDescriptor {
		h.ID = binary.BigEndian.Uint16(packet[1:])
	}
	switch {
	case first&responseBit != direction:
		return h, ErrDirection
	case len(packet) < responseDescriptor:
		return h, ErrTruncated
	case first&versionBits != 0:
		return h, ErrVersion
	case first&reservedBit != 0:
		return h, ErrReservedBit
	}
	return h, nil
}

// Request is a packet from a client (§3.1.1).
type Request struct {
	Header
	MaxResponse uint16 // with the UDP header
	Authority   string
	Payload     []byte
}

// Append appends the packet.
func (r Request) Append(b []byte) ([]byte, error) {
	if len(r.Authority) > MaxAuthority {
		return b, ErrAuthority
	}
	b = binary.BigEndian.AppendUint16(r.append(b, 0), r.MaxResponse)
	b = append(append(b, byte(len(r.Authority))), r.Authority...)
	return append(b, r.Payload...), nil
}

// ParseRequest reads a packet, into which Payload then points.
// After an error, ID is still the one to answer with.
func ParseRequest(packet []byte) (Request, error) {
	h, err := parseHeader(packet, 0)
	r := Request{Header: h}
	if err != nil {
		return r, err
	}
	if len(packet) < requestDescriptor || len(packet) < requestDescriptor+int(packet[5]) {
		return r, ErrTruncated
	}
	end := requestDescriptor + int(packet[5])
	r.MaxResponse, r.Authority, r.Payload = binary.BigEndian.Uint16(packet[3:]), string(packet[requestDescriptor:end]),
		packet[end:]
	switch {
	case r.ID == ReservedID:
		return r, ErrReservedID
	case r.Type > VersionInfo:
		return r, ErrPayloadType
	}
	return r, nil
}

// Response is a packet from a server (§3.1.2).
type Response struct {
	Header
	Payload []byte
}

// Append appends the packet.
func (r Response) Append(b []byte) []byte { return append(r.append(b, responseBit), r.Payload...) }

// ParseResponse reads a packet, into which Payload then points.
func ParseResponse(packet []byte) (Response, error) {
	h, err := parseHeader(packet, responseBit)
	if err != nil {
		return Response{Header: h}, err
	}
	return Response{h, packet[responseDescriptor:]}, nil
}
