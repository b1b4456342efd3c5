package lwz

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/internal/iris/compress"
	"github.com/dialtree/dialtree/internal/registry"
)

const (
	// MaxRequest is the largest packet that is answered, without its UDP header.
	// The dchk client goes well past MaxPacket.
	MaxRequest = 16 << 10

	// maxDocument is far more XML than DEFLATE can fit in a packet.
	maxDocument = 256 << 10
	overhead    = UDPHeader + responseDescriptor
)

var (
	protocol = iris.Protocol{ID: ProtocolID, MaxRequest: UDPHeader + MaxRequest, MaxResponse: MaxPacket}

	transport = iris.Transport{
		MaxResponse: maxDocument,
		Datagram:    true,
		Restrictions: fmt.Sprintf("A request packet may have %d octets, and a response packet %d.", protocol.MaxRequest,
			MaxPacket),
	}
)

// Responder answers packets, one at a time.
type Responder struct {
	Endpoint *iris.Endpoint

	exchange iris.Exchange
	request  Request
	inflated []byte
	wrapped  bool // The request came in zlib's wrapping, so its sender reads nothing else.
	out      []byte
}

// Respond appends the response to a packet, if it gets one.
func (r *Responder) Respond(out, packet []byte, client netip.Addr) (response []byte, outcome iris.Outcome) {
	var malformed error
	r.request, malformed = ParseRequest(packet)
	if errors.Is(malformed, ErrDirection) { // or two servers could be set to answer each other for ever
		return out, iris.Ignored
	}
	r.out, r.wrapped = out, false
	defer func() {
		r.exchange.Forget()
		if value := recover(); value != nil {
			r.Endpoint.Recovered(value)
			response, outcome = r.other("system-error", errors.New("the server failed")), iris.Failed
		}
	}()
	x := &r.exchange
	switch err := x.Begin(r.Endpoint, client, r.request.Authority, registry.Anonymous); {
	case errors.Is(err, iris.ErrRefused):
		return out, iris.Refused
	case errors.Is(err, iris.ErrRate):
		return out, iris.Limited
	case errors.Is(malformed, ErrVersion):
		r.request.Header, r.request.MaxResponse = Header{ID: r.request.ID}, MaxPacket // the rest may mean anything
		return r.versions()
	case malformed != nil:
		return r.other("descriptor-error", malformed), iris.Malformed
	case len(packet) > MaxRequest:
		return r.packet(SizeInfo, iris.RequestSize(&x.Writer, protocol.MaxRequest)), iris.TooLarge
	case r.request.Type == VersionInfo: // whatever the authority and the payload
		return r.versions()
	case err != nil:
		return r.other("authority-error", err), iris.WrongAuthority
	}
	return r.answer()
}

func (r *Responder) answer() ([]byte, iris.Outcome) {
	request, err := r.read()
	switch {
	case errors.Is(err, iris.ErrVersion):
		return r.versions()
	case err != nil:
		return r.other("payload-error", err), iris.Malformed
	}
	x := &r.exchange
	x.Reset()
	if x.Answer(request, transport) != nil {
		return r.packet(SizeInfo, iris.ResponseTooLarge(&x.Writer)), iris.TooLarge
	}
	return r.fit(XML, x.Bytes(), iris.Answered)
}

func (r *Responder) read() (request iris.Request, err error) {
	if !r.request.Deflated {
		return r.exchange.Read(r.request.Payload)
	}
	r.inflated, r.wrapped, err = compress.InflateEither(r.inflated[:0], r.request.Payload, iris.MaxRequest)
	if err != nil {
		return request, err
	}
	return r.exchange.Read(r.inflated)
}

func (r *Responder) versions() ([]byte, iris.Outcome) {
	return r.fit(VersionInfo, iris.Versions(&r.exchange.Writer, protocol, r.exchange.Types()), iris.VersionsSent)
}

func (r *Responder) limit() int { return min(int(r.request.MaxResponse), MaxPacket) }

// fit sends a payload as it is if it can, else compressed, else its size.
func (r *Responder) fit(t PayloadType, payload []byte, outcome iris.Outcome) ([]byte, iris.Outcome) {
	size := overhead + len(payload)
	if size <= r.limit() {
		return r.packet(t, payload), outcome
	}
	if r.request.CanInflate {
		header := Header{Type: t, Deflated: true, CanInflate: true, ID: r.request.ID}
		deflate := compress.Deflate
		if r.wrapped {
			deflate = compress.Zlib
		}
		packet := deflate(Response{Header: header}.Append(r.out), payload)
		size = min(size, UDPHeader+len(packet)-len(r.out))
		if size <= r.limit() {
			return packet, outcome
		}
	}
	return r.packet(SizeInfo, iris.ResponseSize(&r.exchange.Writer, size)), iris.TooLarge
}

// other describes the error only if there is room, so a runt packet earns little.
func (r *Responder) other(errorType string, cause error) []byte {
	payload := iris.Other(&r.exchange.Writer, errorType, cause.Error())
	if overhead+len(payload) > r.limit() {
		payload = iris.Other(&r.exchange.Writer, errorType, "")
	}
	return r.packet(OtherInfo, payload)
}

func (r *Responder) packet(t PayloadType, payload []byte) []byte {
	return Response{Header{Type: t, CanInflate: true, ID: r.request.ID}, payload}.Append(r.out)
}
