package table

import (
	"encoding/binary"

	"github.com/dialtree/dialtree/internal/zone"
)

const (
	// A batch is large enough that handing it over costs nothing, and small enough to stay in the cache.
	bundleRows   = 1024
	bundleOctets = 64 << 10
	// bundles is how far the reader may get ahead, while the builder sorts what it has.
	bundles = 16
)

// A backgroundBuilder runs a zone.TableBuilder on a goroutine of its own. So a second
// core packs and sorts the rows while the first reads them.
type backgroundBuilder struct {
	filling     *rowBatch
	full, empty chan *rowBatch
	built       chan *zone.TableBuilder
}

// A rowBatch is a copy of some rows, in their order.
type rowBatch struct {
	rows   []batchedRow
	naptrs []byte // has those of each row without a route, as written by appendPieces
}

type batchedRow struct {
	key    zone.RowKey
	route  *zone.Route // may be nil
	time   uint32
	action rowAction
}

// A rowAction is the method of zone.TableBuilder that takes a row.
type rowAction uint8

const (
	addRow rowAction = iota
	removeRows
	outdateRows
)

// newBackgroundBuilder starts a goroutine, which runs until wait is called. timed says that rows have times.
func newBackgroundBuilder(options zone.TableOptions, timed bool) *backgroundBuilder {
	b := &backgroundBuilder{
		filling: new(rowBatch), full: make(chan *rowBatch, bundles), empty: make(chan *rowBatch, bundles),
		built: make(chan *zone.TableBuilder),
	}
	for range bundles - 1 {
		b.empty <- new(rowBatch)
	}
	go b.run(zone.NewTableBuilder(options), timed)
	return b
}

func (b *backgroundBuilder) run(table *zone.TableBuilder, timed bool) {
	var naptrs [][]byte
	for next := range b.full {
		rest := next.naptrs
		for _, row := range next.rows {
			if timed {
				table.SetTime(row.time)
			}
			switch {
			case row.action == removeRows:
				table.Remove(row.key)
			case row.action == outdateRows:
				table.Outdate(row.key.First)
			case row.route != nil:
				table.AddRoute(row.key, row.route)
			default:
				naptrs, rest = cutPieces(naptrs[:0], rest)
				table.Add(row.key, naptrs)
			}
		}
		next.rows, next.naptrs = next.rows[:0], next.naptrs[:0]
		b.empty <- next
	}
	b.built <- table
}

func (b *backgroundBuilder) add(row *Row, time uint32) {
	if row.route == nil {
		b.filling.naptrs = appendPieces(b.filling.naptrs, row.NAPTRs)
	}
	b.put(batchedRow{key: row.Key, route: row.route, time: time})
}

func (b *backgroundBuilder) put(row batchedRow) {
	to := b.filling
	to.rows = append(to.rows, row)
	if len(to.rows) == bundleRows || len(to.naptrs) > bundleOctets {
		b.full <- to
		b.filling = <-b.empty
		if b.filling.rows == nil { // A small table never needs a second one.
			b.filling.rows = make([]batchedRow, 0, bundleRows)
		}
	}
}

// wait returns the builder, once it has all the rows.
func (b *backgroundBuilder) wait() *zone.TableBuilder {
	b.full <- b.filling
	close(b.full)
	return <-b.built
}

// appendPieces appends each piece after its length in two octets, and then a length that none can have.
func appendPieces(b []byte, pieces [][]byte) []byte {
	for _, piece := range pieces {
		b = append(binary.LittleEndian.AppendUint16(b, uint16(len(piece))), piece...)
	}
	return binary.LittleEndian.AppendUint16(b, endOfPieces)
}

const endOfPieces = 0xffff

// cutPieces appends to pieces those that b starts with, and returns what follows them.
func cutPieces(pieces [][]byte, b []byte) (_ [][]byte, rest []byte) {
	for {
		length := binary.LittleEndian.Uint16(b)
		b = b[2:]
		if length == endOfPieces {
			return pieces, b
		}
		pieces, b = append(pieces, b[:length:length]), b[length:]
	}
}
