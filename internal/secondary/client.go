package secondary

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/zone"
)

const (
	dialTimeout     = 5 * time.Second
	messageTimeout  = 30 * time.Second
	transferTimeout = 2 * time.Hour

	// maxIncrement is the most records of an IXFR, which are all held at once. Past it, AXFR is used.
	maxIncrement = 1_000_000
)

// Client fetches one zone.
type Client struct {
	Origin, Suffix string
	Primaries      []netip.AddrPort
	Key            Key
	Limit          uint64 // of records in the zone
}

// Version is a zone as a primary has it.
type Version struct {
	Layer  *zone.Layer
	Deltas []zone.Delta // from the version before, if it came by IXFR
	From   netip.AddrPort
}

// errBehind is a primary with an older serial, which cannot vouch for our copy.
var errBehind = errors.New("its serial is lower than ours; raise it there, or wait until our copy expires")

// Refresh asks the primaries in turn for a newer version than have, which may be
// nil. If there is none, the Version's Layer is have. Nothing is changed in place.
func (c *Client) Refresh(ctx context.Context, have *zone.Layer) (Version, error) {
	ctx, cancel := context.WithTimeout(ctx, transferTimeout)
	defer cancel()
	var confirmed Version
	var failures []error
	for _, primary := range c.Primaries {
		version, err := c.refreshFrom(ctx, primary, have)
		version.From = primary
		switch {
		case err != nil:
			failures = append(failures, fmt.Errorf("from %s: %w", primary, err))
		case version.Layer != have:
			return version, nil
		default:
			confirmed = version // but the next one may be ahead
		}
	}
	if confirmed.Layer != nil {
		return confirmed, nil
	}
	return Version{}, errors.Join(failures...)
}

func (c *Client) refreshFrom(ctx context.Context, primary netip.AddrPort, have *zone.Layer) (Version, error) {
	if have != nil {
		version, err := c.transfer(ctx, primary, dns.TypeIXFR, have)
		var unreachable *net.OpError
		if err == nil || errors.Is(err, errBehind) || errors.As(err, &unreachable) && unreachable.Op == "dial" {
			return version, err
		}
	}
	return c.transfer(ctx, primary, dns.TypeAXFR, have)
}

// transfer ends at the first SOA if that shows have to be current.
func (c *Client) transfer(
	ctx context.Context, primary netip.AddrPort, qtype uint16, have *zone.Layer,
) (Version, error) {
	socket, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", primary.String())
	if err != nil {
		return Version{}, err
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()

	request := new(dns.Msg).SetAxfr(c.Origin)
	if qtype == dns.TypeIXFR {
		request.Question[0].Qtype, request.Ns = dns.TypeIXFR, []dns.RR{have.SOA().RR()}
	}
	in := &stream{conn: &dns.Conn{Conn: socket}, id: request.Id, signer: newSigner(c.Key), limit: c.Limit}
	if err := in.send(request); err != nil {
		return Version{}, err
	}
	version, err := c.read(in, have)
	if err == nil && version.Layer != have {
		err = in.finish()
	}
	return version, err
}

// A records gives the records of a transfer one by one.
type records interface{ next() (zone.Record, error) }

var errFraming = errors.New("the transfer's SOA records are not where they belong")

// read follows RFC 1995 §4: the second record tells an incremental reply from a whole zone.
func (c *Client) read(in records, have *zone.Layer) (Version, error) {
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
	if have != nil && !zone.SerialAfter(soa.Serial(), have.SOA().Serial()) {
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

func (c *Client) readWhole(in records, soa, record zone.Record) (*zone.Layer, error) {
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
func readDeltas(in records, from zone.Record, last uint32) (deltas []zone.Delta, err error) {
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
