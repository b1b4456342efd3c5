package secondary

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/zone"
)

const (
	dialTimeout     = 5 * time.Second
	messageTimeout  = 30 * time.Second
	transferTimeout = 2 * time.Hour

	// maxIncrement is the most records of an IXFR, which are all held at once. Past it, AXFR is used.
	maxIncrement = 1_000_000

	// ednsSize means nothing over TCP, but an OPT record must name a size.
	ednsSize = 1232
)

// Client fetches one zone. It runs one Refresh at a time.
type Client struct {
	Origin, Suffix string
	Primaries      []netip.AddrPort
	Key            Key
	Limit          uint64 // of records in the zone

	known primaryMemory
}

// Version is a zone as a primary has it.
type Version struct {
	Layer  *zone.Layer
	Deltas []zone.Delta // from the version before, if it came by IXFR
	From   netip.AddrPort
	// Confirmed is the time from which the SOA's expire interval counts.
	Confirmed time.Time
}

// errBehind is a primary with an older serial, which cannot vouch for our copy.
var errBehind = errors.New("its serial is lower than ours; raise it there, or wait until our copy expires")

// refreshFrom asks one primary. It falls back to simpler requests if the primary is old or has lost
// its history.
func (c *Client) refreshFrom(
	ctx context.Context, primary netip.AddrPort, have *zone.Layer, watch *progress,
) (Version, error) {
	useEDNS := true
	ask := func(qtype uint16) (Version, error) {
		version, err := c.transfer(ctx, primary, c.request(qtype, have, useEDNS), have, watch)
		if useEDNS && errors.Is(err, rcodeError(dns.RcodeFormatError)) {
			useEDNS = false // The primary may not know EDNS (RFC 6891 §7).
			return c.transfer(ctx, primary, c.request(qtype, have, useEDNS), have, watch)
		}
		return version, err
	}
	if have != nil {
		version, err := ask(dns.TypeIXFR)
		if err == nil || isFinal(err) {
			return version, err
		}
	}
	return ask(dns.TypeAXFR)
}

// isFinal reports whether an AXFR would fail as the IXFR has.
func isFinal(err error) bool {
	return isUnreachable(err) || errors.Is(err, errBehind) || errors.Is(err, errBusy) || errors.Is(err, errExpired)
}

func isUnreachable(err error) bool {
	var failure *net.OpError
	return errors.As(err, &failure) && failure.Op == "dial"
}

func (c *Client) request(qtype uint16, have *zone.Layer, useEDNS bool) *dns.Msg {
	request := new(dns.Msg).SetAxfr(c.Origin)
	if qtype == dns.TypeIXFR {
		request.Question[0].Qtype, request.Ns = dns.TypeIXFR, []dns.RR{have.SOA().RR()}
	}
	if useEDNS {
		opt := request.SetEdns0(ednsSize, false).IsEdns0()
		opt.Option = []dns.EDNS0{&dns.EDNS0_EXPIRE{Code: dns.EDNS0EXPIRE, Empty: true}}
	}
	return request
}

// transfer ends at the first SOA if that shows have to be current.
func (c *Client) transfer(
	ctx context.Context, primary netip.AddrPort, request *dns.Msg, have *zone.Layer, watch *progress,
) (Version, error) {
	socket, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", primary.String())
	if err != nil {
		return Version{}, err
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()

	asked := time.Now()
	in := &stream{conn: &dns.Conn{Conn: socket}, id: request.Id, signer: newSigner(c.Key), limit: c.Limit, watch: watch}
	if err := in.send(request); err != nil {
		return Version{}, err
	}
	version, err := c.read(in, have)
	if err == nil && version.Layer != have {
		err = in.finish()
	}
	if err == nil {
		version.Confirmed, err = confirmedAt(version.Layer, asked, in.expire)
	}
	return version, err
}

// A recordReader gives the records of a transfer one by one.
type recordReader interface{ next() (zone.Record, error) }

var errFraming = errors.New("the transfer's SOA records are not where they belong")

// read follows RFC 1995 §4: the second record tells an incremental reply from a whole zone.
func (c *Client) read(in recordReader, have *zone.Layer) (Version, error) {
	soa, err := in.next()
	if err != nil {
		return Version{}, err
	}
	if soa.Type != dns.TypeSOA {
		return Version{}, errFraming
	}
	if have != nil && soa.Serial() == have.SOA().Serial() {
		return Version{Layer: have}, nil
	}
	if have != nil && !dnswire.SerialAfter(soa.Serial(), have.SOA().Serial()) {
		return Version{}, errBehind
	}
	second, err := in.next()
	if err != nil {
		return Version{}, err
	}
	if second.Type != dns.TypeSOA || have == nil {
		layer, err := c.readWhole(in, soa, second)
		return Version{Layer: layer}, err
	}
	deltas, err := readDeltas(in, second, soa.Serial())
	if err != nil {
		return Version{}, err
	}
	layer, err := apply(have, deltas)
	if err == nil && uint64(layer.Len()) > c.Limit {
		err = tooLarge(c.Limit)
	}
	return Version{Layer: layer, Deltas: deltas}, err
}

func (c *Client) newBuilder() *zone.Builder {
	b := zone.NewBuilder(c.Origin, c.Suffix)
	b.KeepOccluded = true
	return b
}

func (c *Client) readWhole(in recordReader, soa, record zone.Record) (*zone.Layer, error) {
	b := c.newBuilder()
	err := b.AddRecord(soa)
	for err == nil && record.Type != dns.TypeSOA {
		if err = b.AddRecord(record); err != nil && !errors.Is(err, zone.ErrOutsideZone) {
			return nil, fmt.Errorf("%s: %w", record.Name(), err)
		}
		record, err = in.next()
	}
	if err != nil {
		return nil, err
	}
	if record.Data != soa.Data {
		return nil, errFraming
	}
	return b.Build()
}

// readDeltas reads from the first old SOA, from, to the SOA that ends the transfer.
func readDeltas(in recordReader, from zone.Record, last uint32) (deltas []zone.Delta, err error) {
	held := 0
	untilSOA := func(list *[]zone.Record) (zone.Record, error) {
		for {
			record, err := in.next()
			held++
			if held > maxIncrement {
				return record, errors.New("the increment is too large")
			}
			if err != nil || record.Type == dns.TypeSOA {
				return record, err
			}
			*list = append(*list, record)
		}
	}
	for len(deltas) == 0 || deltas[len(deltas)-1].To.Serial() != last {
		delta := zone.Delta{From: from}
		if delta.To, err = untilSOA(&delta.Removed); err != nil {
			return nil, err
		}
		if from, err = untilSOA(&delta.Added); err != nil {
			return nil, err
		}
		deltas = append(deltas, delta)
	}
	if from.Serial() != last {
		return nil, errFraming
	}
	return deltas, nil
}

// apply fails if the deltas were not made from the records that layer has.
func apply(layer *zone.Layer, deltas []zone.Delta) (*zone.Layer, error) {
	editor, soa := layer.Edit(), layer.SOA()
	for _, delta := range deltas {
		if delta.From.Serial() != soa.Serial() {
			return nil, errFraming
		}
		editor.Remove(soa)
		soa = delta.To
		for _, record := range delta.Removed {
			if !editor.Remove(record) {
				return nil, fmt.Errorf("the increment removes a record of %s that we do not have", record.Name())
			}
		}
		for _, record := range append(delta.Added[:len(delta.Added):len(delta.Added)], soa) {
			if err := editor.Add(record); err != nil {
				return nil, fmt.Errorf("%s: %w", record.Name(), err)
			}
		}
	}
	return editor.Commit()
}
