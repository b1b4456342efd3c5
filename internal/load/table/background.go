package table

import "github.com/dialtree/dialtree/internal/zone"

const (
	// A bundle is large enough that handing it over costs nothing, and small enough to stay in the cache.
	bundleRows   = 1024
	bundleOctets = 64 << 10
	// bundles is how far the reader may get ahead, while the builder sorts what it has.
	bundles = 16
)

// A backgroundBuilder runs a zone.TableBuilder on a goroutine of its own. Packing and sorting
// the rows takes about as long as reading them, so a second core halves a load.
type backgroundBuilder struct {
	filling     *bundle
	full, empty chan *bundle
	built       chan *zone.TableBuilder
}

// A bundle is a copy of some rows, in their order.
type bundle struct {
	rows   []bundledRow
	naptrs []byte // It has those of each row, as written by appendPieces.
}

type bundledRow struct {
	key    zone.RowKey
	remove bool
}

// newBackgroundBuilder starts a goroutine, which runs until wait is called.
func newBackgroundBuilder(options zone.TableOptions) *backgroundBuilder {
	b := &backgroundBuilder{
		filling: new(bundle), full: make(chan *bundle, bundles), empty: make(chan *bundle, bundles),
		built: make(chan *zone.TableBuilder),
	}
	for range bundles - 1 {
		b.empty <- new(bundle)
	}
	go b.run(zone.NewTableBuilder(options))
	return b
}

func (b *backgroundBuilder) run(table *zone.TableBuilder) {
	var naptrs [][]byte
	for next := range b.full {
		rest := next.naptrs
		for _, row := range next.rows {
			naptrs, rest = cutPieces(naptrs[:0], rest)
			if row.remove {
				table.Remove(row.key)
			} else {
				table.Add(row.key, naptrs)
			}
		}
		next.rows, next.naptrs = next.rows[:0], next.naptrs[:0]
		b.empty <- next
	}
	b.built <- table
}

func (b *backgroundBuilder) add(key zone.RowKey, naptrs [][]byte) {
	b.put(bundledRow{key: key}, naptrs)
}
func (b *backgroundBuilder) remove(key zone.RowKey) { b.put(bundledRow{key, true}, nil) }

func (b *backgroundBuilder) put(row bundledRow, naptrs [][]byte) {
	to := b.filling
	to.rows = append(to.rows, row)
	to.naptrs = appendPieces(to.naptrs, naptrs)
	if len(to.rows) == bundleRows || len(to.naptrs) > bundleOctets {
		b.full <- to
		b.filling = <-b.empty
		if b.filling.rows == nil { // A small table never needs a second one.
			b.filling.rows = make([]bundledRow, 0, bundleRows)
			b.filling.naptrs = make([]byte, 0, bundleOctets+bundleOctets/8)
		}
	}
}

// wait returns the builder, once it has all the rows.
func (b *backgroundBuilder) wait() *zone.TableBuilder {
	b.full <- b.filling
	close(b.full)
	return <-b.built
}
