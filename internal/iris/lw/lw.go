package lw

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/internal/iris/compress"
	"github.com/dialtree/dialtree/internal/iris/xmltree"
	"github.com/dialtree/dialtree/internal/registry"
)

const (
	// Namespace is that of the elements around a request and a response.
	Namespace = iris.URNPrefix + "iris-lw1"
	// MaxRequest is the largest packet that is answered.
	MaxRequest = 16 << 10
	// MaxResponse is the largest that is sent, whatever length the client allows.
	MaxResponse = 4000

	defaultLength = 512 // §2.2
	maxDocument   = 256 << 10
	profilePrefix = "http://iana.org/beep/iris1/" // as RFC 4414 and RFC 5144 register it
)

var transport = iris.Transport{
	MaxResponse:  maxDocument,
	Datagram:     true,
	Restrictions: fmt.Sprintf("A request packet may have %d octets, and a response packet %d.", MaxRequest, MaxResponse),
}

// Is reports whether a packet starts as gzip does. No IRIS-LWZ packet can:
// the first octet would set its reserved bit.
// It goes by the two octets that start gzip (RFC 1952 §2.3.1).
func Is(packet []byte) bool { return bytes.HasPrefix(packet, []byte{0x1f, 0x8b}) }

// Responder answers packets, one at a time.
type Responder struct {
	Endpoint *iris.Endpoint

	exchange iris.Exchange
	inflated []byte
}

// Respond appends the response to a packet, if it gets one.
// The protocol has no way to say that a request is malformed.
func (r *Responder) Respond(out, packet []byte, client netip.Addr) (response []byte, outcome iris.Outcome) {
	defer func() {
		r.exchange.Forget()
		if value := recover(); value != nil {
			r.Endpoint.Recovered(value)
			response, outcome = out, iris.Failed
		}
	}()
	x := &r.exchange
	switch err := x.Begin(r.Endpoint, client, "", registry.Anonymous); {
	case errors.Is(err, iris.ErrRefused):
		return out, iris.Refused
	case err != nil:
		return out, iris.Limited
	case len(packet) > MaxRequest:
		return out, iris.TooLarge
	}
	x.Reset()
	switch root := r.read(packet); {
	case root.Is(Namespace, "getProfiles"):
		return r.profiles(out), iris.VersionsSent
	case root.Is(Namespace, "lwRequest"):
		return r.answer(out, root)
	case root.Is(Namespace, "lwResponse"), root.Is(Namespace, "profiles"):
		return out, iris.Ignored
	}
	return out, iris.Malformed
}

// read returns nil unless the packet holds a document.
func (r *Responder) read(packet []byte) *xmltree.Element {
	var err error
	if r.inflated, err = compress.Gunzip(r.inflated[:0], packet, iris.MaxRequest); err != nil {
		return nil
	}
	root, _ := r.exchange.Parser.Parse(r.inflated)
	return root
}

func (r *Responder) answer(out []byte, root *xmltree.Element) ([]byte, iris.Outcome) {
	x := &r.exchange
	limit, ok := lengthOf(root)
	request, err := iris.ReadRequest(root.First)
	if !ok || err != nil && !errors.Is(err, iris.ErrVersion) || root.First.Next != nil {
		return out, iris.Malformed
	}
	x.Start("lwResponse").Attr("xmlns", Namespace)
	if err != nil || !x.Serves(request) {
		x.Start("error")
		return r.profiles(out), iris.VersionsSent
	}
	unfinished := x.Answer(request, transport) != nil
	size := len(x.Bytes()) // the best that can be said of an unfinished response
	if !unfinished {
		packet := compress.Gzip(out, x.Finish())
		size = len(packet) - len(out)
		if size <= limit {
			return packet, iris.Answered
		}
	}
	x.Reset()
	x.Start("lwResponse").Attr("xmlns", Namespace).Start("error").Leaf("length", strconv.Itoa(size))
	return compress.Gzip(out, x.Finish()), iris.TooLarge
}

// lengthOf reads a positive integer, which may be "arbitrarily high" (§3.1).
func lengthOf(request *xmltree.Element) (length int, ok bool) {
	text, present := request.Attr("length")
	if !present {
		return defaultLength, true
	}
	n, err := strconv.ParseUint(strings.TrimPrefix(xmltree.Collapse(text), "+"), 10, 32)
	return int(min(n, MaxResponse)), n > 0 && (err == nil || errors.Is(err, strconv.ErrRange))
}

// profiles ends the document with the list of registry types.
func (r *Responder) profiles(out []byte) []byte {
	x := &r.exchange
	x.Start("profiles").Attr("xmlns", Namespace)
	for _, t := range x.Types() {
		x.Leaf("profile", profilePrefix+t.Name())
	}
	return compress.Gzip(out, x.Finish())
}
