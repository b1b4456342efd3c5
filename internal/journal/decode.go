package journal

import (
	"bytes"
	"encoding/binary"
	"errors"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/rdata"
	"github.com/dialtree/dialtree/internal/zone"
)

// A decoder reads the forms of entry.go. After a fault it gives zero values, so callers check once.
type decoder struct {
	rest   []byte
	faulty bool
}

func (d *decoder) require(ok bool) {
	if !ok {
		d.rest, d.faulty = nil, true
	}
}

func (d *decoder) number() uint64 {
	value, size := binary.Uvarint(d.rest)
	d.require(size > 0)
	if d.faulty {
		return 0
	}
	d.rest = d.rest[size:]
	return value
}

// count reads a length. Each member of a list takes an octet at least.
func (d *decoder) count() int {
	count := d.number()
	d.require(count <= uint64(len(d.rest)))
	if d.faulty {
		return 0
	}
	return int(count)
}

func (d *decoder) octets() []byte {
	size := d.count()
	octets := d.rest[:size]
	d.rest = d.rest[size:]
	return octets
}

func (d *decoder) text() string { return string(d.octets()) }

func (d *decoder) key() e164.Number {
	d.require(len(d.rest) >= 8)
	if d.faulty {
		return 0
	}
	key := e164.Number(binary.BigEndian.Uint64(d.rest))
	d.rest = d.rest[8:]
	return key
}

func (d *decoder) phoneNumber() e164.Number {
	stored := d.key()
	var number e164.Number
	for i := range stored.Len() {
		number = number.Append(stored.Digit(i) % 10)
	}
	d.require(number == stored)
	return number
}

func (d *decoder) numbers() e164.Range {
	numbers := e164.Range{First: d.phoneNumber(), Last: d.phoneNumber()}
	d.require(numbers.First.Len() == numbers.Last.Len() && numbers.First <= numbers.Last)
	return numbers
}

func (d *decoder) header() (e Entry) {
	e.draft = d.number()
	e.Kind = Kind(d.number())
	e.Source = Source{Role: Role(d.number()), ID: d.number(), Name: d.text(), Label: d.text()}
	e.ClientsBefore, e.ClientsAfter = d.clients(), d.clients()
	e.By, e.Note = d.text(), d.text()
	if since := d.number(); since != 0 {
		e.UnknownSince = timeOf(int64(since))
	}
	d.require(Changed <= e.Kind && e.Kind <= Resumed && e.Source.Role <= Table)
	return e
}

func (d *decoder) clients() (clients zone.Audiences) {
	for range d.count() {
		if clients == nil {
			clients = zone.Audiences{}
		}
		client := d.text()
		clients[client] = zone.Audience(d.number())
	}
	return clients
}

func (d *decoder) naptrs() (naptrs [][]byte) {
	for range d.count() {
		marked := d.octets()
		d.require(len(marked) > 0)
		if d.faulty {
			return nil
		}
		data, _ := zone.CutAudience(marked)
		err := rdata.Check(dns.TypeNAPTR, data)
		_, onlyFlawed := errors.AsType[rdata.Flaw](err)
		d.require(err == nil || onlyFlawed)
		naptrs = append(naptrs, bytes.Clone(marked))
	}
	return naptrs
}

func (d *decoder) rowKey() (k zone.RowKey, flags uint64) {
	numbers, flags := d.numbers(), d.number()
	return zone.RowKey{First: numbers.First, Last: numbers.Last, Open: flags&openFlag != 0}, flags
}

func (d *decoder) row() Row {
	k, flags := d.rowKey()
	return Row{Key: k, InRange: flags&inRangeFlag != 0, Before: d.naptrs(), After: d.naptrs()}
}

func (d *decoder) span() Span {
	numbers := d.numbers()
	return Span{Numbers: numbers, Before: d.spanWinner(numbers), After: d.spanWinner(numbers)}
}

func (d *decoder) spanWinner(numbers e164.Range) zone.SpanWinner {
	winner := zone.SpanWinner{RowFirst: d.phoneNumber(), Width: d.number(), NAPTRs: d.naptrs()}
	if len(winner.NAPTRs) > 0 {
		widest := e164.Range{First: winner.RowFirst, Last: e164.Block(0, numbers.First.Len()).Last}
		d.require(widest.Contains(numbers.First) && 0 < winner.Width && winner.Width <= widest.Count())
	}
	return winner
}

func (d *decoder) records(owner string) (records []zone.Record) {
	for range d.count() {
		record := zone.Record{Owner: owner, Type: uint16(d.number()), TTL: uint32(d.number()), Data: d.text()}
		if d.faulty {
			return nil
		}
		records = append(records, record)
	}
	return records
}

func (d *decoder) name() Name {
	owner := d.text()
	d.require(owner != "" && dnswire.NameLength(owner) == len(owner))
	return Name{Owner: owner, Before: d.records(owner), After: d.records(owner)}
}

func (d *decoder) item(into *Entry) {
	switch d.number() {
	case rowTag:
		into.Rows = append(into.Rows, d.row())
	case spanTag:
		into.Spans = append(into.Spans, d.span())
	case holeTag:
		k, flags := d.rowKey()
		into.Holes = append(into.Holes, Hole{Key: k, IsNew: flags&isNewFlag != 0})
	case nameTag:
		into.Names = append(into.Names, d.name())
	default:
		d.require(false)
	}
	d.require(len(d.rest) == 0)
}

// decodeFrame returns a frame's entry, with only the items whose key is wanted.
// It calls wanted once for each item.
func decodeFrame(f frame, wanted func(key e164.Number) bool) (Entry, error) {
	body, err := f.body()
	if err != nil {
		return Entry{}, err
	}
	d := decoder{rest: body}
	entry := d.header()
	for len(d.rest) > 0 {
		key, item := d.key(), decoder{rest: d.octets()}
		if !d.faulty && wanted(key) {
			item.item(&entry)
			d.require(!item.faulty)
		}
	}
	if d.faulty {
		return Entry{}, errDamaged
	}
	return entry, nil
}

// appendPostings appends those of a frame. An entry without items is filed under the empty number.
func appendPostings(postings []posting, f placedFrame) ([]posting, error) {
	entry, err := decodeFrame(f.frame, func(key e164.Number) bool {
		postings = append(postings, posting{key, uint32(f.offset)})
		return false
	})
	if entry.Kind != Changed {
		postings = append(postings, posting{0, uint32(f.offset)})
	}
	return postings, err
}

func timeOf(micros int64) time.Time { return time.UnixMicro(micros).UTC() }
