package store

import (
	"encoding/binary"
	"math/bits"
	"runtime"
)

const (
	// maxPart is the most numbers in a part. A change rewrites a part in some tens of
	// microseconds, and the fixed costs come to less than a tenth of a bit for each number.
	maxPart = 8192

	// A search starts from the count of numbers before every 64th bucket, which takes two octets.
	bucketsPerSample = 64
	sampleSize       = 2

	wordSize = 8
	// maxLoadBits is what is left of a word that is read from the last bit of an octet on.
	maxLoadBits = 57
)

// A part holds a stretch of sorted keys with their values' indexes, in Elias-Fano coding.
// It never changes. A key may come more than once while a Map is being built.
//
// A key's distance from the first is cut in two. The low bits are stored as they are. The
// high bits are its bucket, and the cut is chosen so that there are one or two buckets for
// each key. data has three sections:
//
//	buckets  for each bucket, a 1 for each of its keys and then a 0; filled up to whole words
//	fields   for each key, its low bits and then its value's index less minValue;
//	         a spare word follows, so that any field can be read with one load
//	samples  for every 64th bucket, the count of keys before it
//
// Bits are counted from the lowest of each octet. A key so costs 2 + log2(mean gap) bits.
type part struct {
	data                []byte
	first, last         key
	count               int
	fieldsAt, samplesAt uint32
	minValue            valueIndex
	lowBits, valueBits  uint8
}

// allocate lays out data, given first, last, count and valueBits.
func (p *part) allocate() {
	meanGap := uint64(p.last-p.first) / uint64(p.count)
	p.lowBits = uint8(max(bits.Len64(meanGap), 1) - 1)
	buckets := p.bucketOf(p.last) + 1
	p.fieldsAt = uint32((p.count + buckets + 63) / 64 * wordSize)
	p.samplesAt = p.fieldsAt + uint32((p.count*p.fieldBits()+7)/8+wordSize)
	samples := (buckets + bucketsPerSample - 1) / bucketsPerSample
	p.data = make([]byte, int(p.samplesAt)+samples*sampleSize)
}

// newPart packs from 1 to maxPart sorted entries.
func newPart(entries []entry) *part {
	p := &part{first: entries[0].key, last: entries[len(entries)-1].key, count: len(entries)}
	lowest, highest := entries[0].value, entries[0].value
	for _, e := range entries {
		lowest, highest = min(lowest, e.value), max(highest, e.value)
	}
	p.minValue, p.valueBits = lowest, uint8(bits.Len32(uint32(highest-lowest)))
	p.allocate()

	fields := bitWriter{out: p.data[p.fieldsAt:]}
	for i, e := range entries {
		position := uint(p.bucketOf(e.key) + i)
		p.data[position/8] |= 1 << (position % 8)
		fields.write(p.lowOf(e.key), p.lowBits)
		fields.write(uint64(e.value-lowest), p.valueBits)
	}
	p.fillSamples()
	return p
}

// A bitWriter writes fields back to back.
type bitWriter struct {
	out     []byte
	at      uint   // the octet that is being filled
	pending uint64 // its bits so far
	used    uint8
}

// write adds a value of up to 56 bits.
func (w *bitWriter) write(value uint64, width uint8) {
	w.pending |= value << (w.used & 63)
	w.used += width
	binary.LittleEndian.PutUint64(w.out[w.at:], w.pending)
	w.at += uint(w.used / 8)
	w.pending >>= w.used & 56
	w.used %= 8
}

func (p *part) fillSamples() {
	position := 0
	for at, bucket := int(p.samplesAt), 0; at < len(p.data); at += sampleSize {
		binary.LittleEndian.PutUint16(p.data[at:], uint16(position-bucket))
		bucket += bucketsPerSample
		if at+sampleSize < len(p.data) {
			position = p.skipBuckets(position, bucketsPerSample)
		}
	}
}

func (p *part) fieldBits() int     { return int(p.lowBits + p.valueBits) }
func (p *part) bucketOf(k key) int { return int((k - p.first) >> (p.lowBits & 63)) }
func (p *part) lowOf(k key) uint64 { return uint64(k-p.first) & (1<<(p.lowBits&63) - 1) }

// word returns 64 bits of the buckets.
func (p *part) word(index int) uint64 { return binary.LittleEndian.Uint64(p.data[index*wordSize:]) }

// field returns width bits from a position in the fields.
func (p *part) field(position int, width uint8) uint64 {
	return bitsAt(p.data, 8*uint(p.fieldsAt)+uint(position)) & (1<<(width&63) - 1)
}

// bitsAt returns at least maxLoadBits bits from a position on.
func bitsAt(data []byte, position uint) uint64 {
	return binary.LittleEndian.Uint64(data[position/8:][:wordSize]) >> (position % 8)
}

func (p *part) lowAt(i int) uint64 { return p.field(i*p.fieldBits(), p.lowBits) }

func (p *part) valueAt(i int) valueIndex {
	return p.minValue + valueIndex(p.field(i*p.fieldBits()+int(p.lowBits), p.valueBits))
}

// skipBuckets returns the position after the next count zeros in the buckets.
func (p *part) skipBuckets(position, count int) int {
	if count == 0 {
		return position
	}
	index := position / 64
	zeros := ^p.word(index) &^ (1<<(position%64) - 1)
	for bits.OnesCount64(zeros) < count {
		count -= bits.OnesCount64(zeros)
		index++
		zeros = ^p.word(index)
	}
	for range count - 1 {
		zeros &= zeros - 1 // This clears the lowest bit.
	}
	return index*64 + bits.TrailingZeros64(zeros) + 1
}

// prefetch reads the places that a search for a bucket comes to if the keys are spread evenly.
// The search needs a sample, then the buckets, then a field, and each would be a wait for memory.
// These reads do not depend on each other, so the processor makes one wait of them all.
func (p *part) prefetch(bucket int) {
	const cacheLine = 64
	index := bucket * p.count / (p.bucketOf(p.last) + 1)
	field := int(p.fieldsAt) + index*p.fieldBits()/8
	octets := p.data[(bucket+index)/8]
	// Chance puts a key some tens of places from where it is expected.
	for at := max(field-2*cacheLine, 0); at <= min(field+2*cacheLine, len(p.data)-1); at += cacheLine {
		octets |= p.data[at]
	}
	runtime.KeepAlive(octets) // Without this the compiler would drop the reads.
}

// search returns the index of the first key that is not below k, which must be from first to last.
func (p *part) search(k key) (index int, found bool) {
	bucket, low := p.bucketOf(k), p.lowOf(k)
	p.prefetch(bucket)
	sample := bucket / bucketsPerSample
	keysBefore := int(binary.LittleEndian.Uint16(p.data[int(p.samplesAt)+sample*sampleSize:]))
	position := p.skipBuckets(keysBefore+sample*bucketsPerSample, bucket%bucketsPerSample)

	// Each bit before a position is either a key or the end of a bucket.
	start := position - bucket
	end := p.skipBuckets(position, 1) - 1 - bucket
	// A bucket mostly has a key or none, but a tight cluster can put thousands into one.
	for start < end {
		middle := (start + end) / 2
		switch stored := p.lowAt(middle); {
		case stored == low:
			return middle, true
		case stored < low:
			start = middle + 1
		default:
			end = middle
		}
	}
	return start, false
}

// A partReader unpacks the entries of a part in order.
type partReader struct {
	part      *part
	index     int    // the next entry
	wordIndex int    // The buckets have been read up to this word,
	ones      uint64 // and these are its bits that are left.
}

// readerFrom starts at the first key that is not below k, which must not be above last.
func (p *part) readerFrom(k key) partReader {
	if k <= p.first {
		return partReader{part: p, ones: p.word(0)}
	}
	index, _ := p.search(k)
	position := index + p.bucketOf(k)
	return partReader{p, index, position / 64, p.word(position/64) &^ (1<<(position%64) - 1)}
}

func (r *partReader) done() bool { return r.index == r.part.count }

func (r *partReader) next() entry {
	p := r.part
	for r.ones == 0 {
		r.wordIndex++
		r.ones = p.word(r.wordIndex)
	}
	bucket := r.wordIndex*64 + bits.TrailingZeros64(r.ones) - r.index
	r.ones &= r.ones - 1
	distance := uint64(bucket)<<(p.lowBits&63) | p.lowAt(r.index)
	e := entry{p.first + key(distance), p.valueAt(r.index)}
	r.index++
	return e
}

// appendBelow appends the entries up to the first whose key is not below end. It does what
// next does, but keeps its state in registers for a whole stretch.
func (r *partReader) appendBelow(entries []entry, end key) []entry {
	p := r.part
	index, wordIndex, ones := r.index, r.wordIndex, r.ones
	fields := p.data[p.fieldsAt:]
	lowBits, fieldBits := uint(p.lowBits&63), uint(p.fieldBits())
	lowMask, valueMask := uint64(1)<<lowBits-1, uint64(1)<<p.valueBits-1
	for ; index < p.count; index++ {
		for ones == 0 {
			wordIndex++
			ones = p.word(wordIndex)
		}
		bucket := wordIndex*64 + bits.TrailingZeros64(ones) - index
		position := uint(index) * fieldBits
		field := bitsAt(fields, position)
		k := p.first + key(uint64(bucket)<<lowBits|field&lowMask)
		if k >= end {
			break
		}
		field >>= lowBits
		if fieldBits > maxLoadBits {
			field = bitsAt(fields, position+lowBits)
		}
		entries = append(entries, entry{k, p.minValue + valueIndex(field&valueMask)})
		ones &= ones - 1
	}
	r.index, r.wordIndex, r.ones = index, wordIndex, ones
	return entries
}
