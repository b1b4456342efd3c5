package journal

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"hash/crc32"
	"io"
	"os"
	"slices"
	"sort"

	"github.com/dialtree/dialtree/internal/e164"
)

// An index file lists the keys of one finished segment in order, each with the offset of a frame
// that has it. It is only a cache: a segment without a sound index is read whole.
//
//	indexMagic
//	8     size of the segment
//	4     count of postings
//	12    for each page: its first key, and its CRC-32C
//	4     CRC-32C of all the above
//	      the pages: up to pagePostings times a key and an offset, 8 and 4 octets
const (
	indexMagic   = "dialtree journal index 1\n"
	indexHeader  = len(indexMagic) + 8 + 4
	postingSize  = 12
	pagePostings = 256
)

// A posting says that the frame at an offset has an item with this key.
type posting struct {
	key    e164.Number
	offset uint32
}

func comparePostings(a, b posting) int {
	return cmp.Or(cmp.Compare(a.key, b.key), cmp.Compare(a.offset, b.offset))
}

// encodeIndex leaves postings as they are, since readers may be using them.
func encodeIndex(postings []posting, segmentSize int64) []byte {
	postings = slices.Clone(postings)
	slices.SortFunc(postings, comparePostings)
	postings = slices.Compact(postings)

	head := binary.BigEndian.AppendUint64([]byte(indexMagic), uint64(segmentSize))
	head = binary.BigEndian.AppendUint32(head, uint32(len(postings)))
	pages := make([]byte, 0, len(postings)*postingSize)
	for page := range slices.Chunk(postings, pagePostings) {
		start := len(pages)
		for _, p := range page {
			pages = binary.BigEndian.AppendUint64(pages, uint64(p.key))
			pages = binary.BigEndian.AppendUint32(pages, p.offset)
		}
		head = binary.BigEndian.AppendUint64(head, uint64(page[0].key))
		head = binary.BigEndian.AppendUint32(head, crc32.Checksum(pages[start:], castagnoli))
	}
	head = binary.BigEndian.AppendUint32(head, crc32.Checksum(head, castagnoli))
	return append(head, pages...)
}

// An index is an open index file.
type index struct {
	file     io.ReaderAt
	postings int
	pages    []byte // the first key and the checksum of each
}

func openIndex(file io.ReaderAt, segmentSize int64) (index, error) {
	head := make([]byte, indexHeader)
	if _, err := file.ReadAt(head, 0); err != nil {
		return index{}, err
	}
	size := int64(binary.BigEndian.Uint64(head[len(indexMagic):]))
	postings := int64(binary.BigEndian.Uint32(head[indexHeader-4:]))
	if string(head[:len(indexMagic)]) != indexMagic || size != segmentSize || postings > maxBody {
		return index{}, errDamaged
	}
	pages := int(postings+pagePostings-1) / pagePostings
	head = make([]byte, indexHeader+pages*postingSize+4)
	if _, err := file.ReadAt(head, 0); err != nil {
		return index{}, err
	}
	head, sum := head[:len(head)-4], head[len(head)-4:]
	if crc32.Checksum(head, castagnoli) != binary.BigEndian.Uint32(sum) {
		return index{}, errDamaged
	}
	return index{file, int(postings), head[indexHeader:]}, nil
}

func (x index) firstKey(page int) e164.Number {
	return e164.Number(binary.BigEndian.Uint64(x.pages[page*postingSize:]))
}

func (x index) readPage(page int) ([]byte, error) {
	data := make([]byte, min(pagePostings, x.postings-page*pagePostings)*postingSize)
	offset := indexHeader + len(x.pages) + 4 + page*pagePostings*postingSize
	if _, err := x.file.ReadAt(data, int64(offset)); err != nil {
		return nil, err
	}
	if crc32.Checksum(data, castagnoli) != binary.BigEndian.Uint32(x.pages[page*postingSize+8:]) {
		return nil, errDamaged
	}
	return data, nil
}

// offsets returns the offsets of the frames that have any of the keys. They may repeat.
func (x index) offsets(keys Keys) (offsets []uint32, err error) {
	pages := len(x.pages) / postingSize
	unread := 0
	for _, span := range keys.spans {
		// The page before the first one that starts within the span may reach into it.
		page := sort.Search(pages, func(i int) bool { return x.firstKey(i) >= span.first }) - 1
		for page = max(page, unread); page < pages && x.firstKey(page) <= span.last; page++ {
			data, err := x.readPage(page)
			if err != nil {
				return nil, err
			}
			for p := range slices.Chunk(data, postingSize) {
				if keys.has(e164.Number(binary.BigEndian.Uint64(p))) {
					offsets = append(offsets, binary.BigEndian.Uint32(p[8:]))
				}
			}
			unread = page + 1
		}
	}
	return offsets, nil
}

// searchIndex is index.offsets for the index file at path.
func searchIndex(path string, segmentSize int64, keys Keys) ([]uint32, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	x, err := openIndex(file, segmentSize)
	if err != nil {
		return nil, err
	}
	return x.offsets(keys)
}

func verifyIndex(path string, segmentSize int64) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	x, err := openIndex(bytes.NewReader(data), segmentSize)
	for page := 0; err == nil && page*pagePostings < x.postings; page++ {
		_, err = x.readPage(page)
	}
	return err
}
