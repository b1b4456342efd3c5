package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net"
	"os"
	"strconv"
	"time"

	"github.com/dialtree/dialtree/internal/iris/compress"
	"github.com/dialtree/dialtree/internal/iris/lw"
	"github.com/dialtree/dialtree/internal/iris/lwz"
	"github.com/dialtree/dialtree/internal/iris/xmltree"
	"github.com/dialtree/dialtree/internal/resolver"
)

// From RFC 4993 §4.
const (
	// maxPacket is for a path whose MTU is unknown. It counts the UDP header.
	maxPacket = 1500
	firstWait = time.Second
	// Retransmission ends before a wait is this many times the first.
	lastWaitFactor = 60
)

func (c *Client) exchangeLWZ(ctx context.Context, e Endpoint, queries []Query) (*Reply, error) {
	request := lwz.Request{
		Header:      lwz.Header{Type: lwz.VersionInfo, CanInflate: true, ID: transactionID()},
		MaxResponse: maxPacket, Authority: e.Authority,
	}
	if !queries[0].isVersion() {
		request.Type, request.Payload = lwz.XML, writeRequest(new(xmltree.Writer), queries)
	}
	packet, err := request.Append(nil)
	if err == nil && !fits(packet) && !c.noInflate[e.Address] {
		request.Deflated, request.Payload = true, compress.Deflate(nil, request.Payload)
		packet, err = request.Append(nil)
	}
	if err != nil {
		return nil, err
	}
	var response lwz.Response
	err = c.roundTrip(ctx, e, packet, func(packet []byte) (ok bool) {
		var err error
		response, err = lwz.ParseResponse(packet)
		return err == nil && response.ID == request.ID
	})
	if err != nil {
		return nil, err
	}
	reply, err := readLWZ(response)
	if fault := new(transportFault); request.Deflated && errors.As(err, &fault) &&
		fault.kind == "no-inflation-support-error" {
		c.noInflate[e.Address] = true
		return nil, errTooLarge
	}
	return reply, err
}

func readLWZ(response lwz.Response) (*Reply, error) {
	if response.Type == lwz.SizeInfo {
		return nil, errTooLarge
	}
	if !response.Deflated {
		return parseReply(response.Payload)
	}
	document, err := compress.Inflate(nil, response.Payload, maxReply)
	if err != nil {
		return nil, err
	}
	return parseReply(document)
}

// transactionID cannot be guessed by one who would forge a response (RFC 4993 §8).
func transactionID() uint16 {
	for {
		var random [2]byte
		rand.Read(random[:])
		if id := binary.BigEndian.Uint16(random[:]); id != lwz.ReservedID {
			return id
		}
	}
}

// exchangeLW has no transaction ID; only the fresh socket ties the response to the request.
func (c *Client) exchangeLW(ctx context.Context, e Endpoint, queries []Query) (*Reply, error) {
	var w xmltree.Writer
	if queries[0].isVersion() {
		w.Start("getProfiles").Attr("xmlns", lw.Namespace)
	} else {
		writeRequest(w.Start("lwRequest").Attr("xmlns", lw.Namespace).Attr("length", strconv.Itoa(maxPacket-lwz.UDPHeader)),
			queries)
	}
	var document []byte
	err := c.roundTrip(ctx, e, compress.Gzip(nil, w.Finish()), func(packet []byte) bool {
		var err error
		document, err = compress.Gunzip(nil, packet, maxReply)
		return err == nil
	})
	if err != nil {
		return nil, err
	}
	return parseReply(document)
}

func fits(packet []byte) bool { return lwz.UDPHeader+len(packet) <= maxPacket }

// roundTrip sends packet, and again after 1, 2, 4... seconds, until accept takes a response.
func (c *Client) roundTrip(ctx context.Context, e Endpoint, packet []byte, accept func(response []byte) bool) error {
	if !fits(packet) {
		return errTooLarge
	}
	conn, err := new(net.Dialer).DialContext(ctx, "udp", e.Address)
	if err != nil {
		return resolver.RootCause(err)
	}
	defer conn.Close()
	giveUp, _ := ctx.Deadline()
	buffer := make([]byte, math.MaxUint16)
	first, sent := cmp.Or(c.firstWait, firstWait), 0
	for wait := first; wait < lastWaitFactor*first && time.Now().Before(giveUp); wait *= 2 {
		sent++
		if sent > 1 {
			c.DNS.Tracef("no reply after %v; sending again", wait/2)
		}
		_, err := conn.Write(packet)
		if err == nil {
			err = conn.SetReadDeadline(time.Now().Add(min(wait, time.Until(giveUp))))
		}
		for err == nil {
			var length int
			if length, err = conn.Read(buffer); err == nil && accept(buffer[:length]) {
				return nil
			}
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return resolver.RootCause(err)
		}
	}
	return fmt.Errorf("no reply (packets sent: %d)", sent)
}
