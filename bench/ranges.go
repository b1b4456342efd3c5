package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strconv"

	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const rangeCount = 100_000

// ranges loads as many ranges of two widths. A query asks for a random number of a random range.
func ranges(b *bench) error {
	t := b.table(sizeText(rangeCount)+" ranges", colLoad, colMemory, colRate, colCPU)
	widths := []int{10, 5_000_000}
	servers := make([]*server, len(widths))
	for range b.loads {
		b.stopAll()
		for i, width := range widths {
			var err error
			if servers[i], err = b.startRanges(width); err != nil {
				return err
			}
			servers[i].addLoad(t.row(figure(float64(width)) + " numbers each"))
		}
	}
	return b.interleave(len(servers), func(i int) error {
		_, err := b.saturate(t.Rows[i], servers[i],
			traffic{address: servers[i].address, work: &rangeQueries{width: widths[i]}})
		return err
	})
}

func (b *bench) startRanges(width int) (*server, error) {
	text := []byte("first,last,carrier\n")
	for i := range rangeCount {
		text = fmt.Appendf(text, "+%d,+%d,%s\n", rangeStart(i), rangeStart(i)+int64(width)-1, appendCarrier(nil, i))
	}
	path := filepath.Join(b.dataDir, fmt.Sprintf("ranges-%d.csv", width))
	if err := daemon.ReplaceFile(path, string(text)); err != nil {
		return nil, err
	}
	return b.start(setup{kind: fastpath, data: dataset{portedTable, rangeCount}, path: path})
}

const rangeStride = 10_000_000

// rangeStart is off any round number, so that no range is a plain block.
func rangeStart(i int) int64 { return 436e12 + int64(i)*rangeStride + 1237 }

// rangeQueries take an index to be a range's times rangeStride, plus a place in that range.
type rangeQueries struct {
	naptrQueries
	width int
}

func (q *rangeQueries) pick(random *rand.Rand) int {
	return random.IntN(rangeCount)*rangeStride + random.IntN(q.width)
}

func (*rangeQueries) appendRequest(b []byte, id uint16, i int) []byte {
	var digits [15]byte
	return appendQuestion(appendHeader(b, id), strconv.AppendInt(digits[:0], rangeStart(0)+int64(i), 10))
}

func (q *rangeQueries) judge(reply []byte, i int) verdict {
	q.scratch = dataset{form: portedTable}.appendRuleEnd(q.scratch[:0], i/rangeStride)
	return rightIf(bytes.Contains(reply, q.scratch))
}
