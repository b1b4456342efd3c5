package journal

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"

	"github.com/klauspost/compress/s2"
)

// A segment file is segmentMagic and then frames. Numbers are big-endian.
//
//	offset  size
//	0       2     frameMark, by which a reader finds the next frame after damage
//	2       4     CRC-32C of all that follows it
//	6       4     length of the body
//	10      8     time in Unix microseconds, or 0 for the time in the segment's name
//	18      1     frameForm
//	19            body (see entry.go)
const (
	segmentMagic = "dialtree journal 1\n"
	frameMark    = "\xd1\x7e"

	frameCRCAt    = 2
	frameLengthAt = 6
	frameTimeAt   = 10
	frameFormAt   = 18
	frameHeader   = 19

	// A shorter body would not shrink by enough to pay for the work.
	minCompressed = 1 << 10
	// maxBody is well above the records of the largest row, and bounds what a damaged length can cost.
	maxBody = 256 << 20
)

type frameForm uint8

const (
	plainBody      frameForm = 0
	compressedBody frameForm = 1 // one block of S2
	endOfSegment   frameForm = 2 // no body; without this frame a segment has been cut short
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	errDamaged = errors.New("it is damaged")
)

// A frame is its octets, header included.
type frame []byte

func (f frame) time() int64     { return int64(binary.BigEndian.Uint64(f[frameTimeAt:])) }
func (f frame) form() frameForm { return frameForm(f[frameFormAt]) }

// frameSize returns the size that a frame's header gives it.
func frameSize(header []byte) int64 {
	return frameHeader + int64(binary.BigEndian.Uint32(header[frameLengthAt:]))
}

// stamp sets the time, and then the checksum.
func (f frame) stamp(time int64) {
	binary.BigEndian.PutUint64(f[frameTimeAt:], uint64(time))
	binary.BigEndian.PutUint32(f[frameCRCAt:], crc32.Checksum(f[frameLengthAt:], castagnoli))
}

// stampFrames stamps all the frames that appendFrame has put into data.
func stampFrames(data []byte, time int64) {
	for len(data) > 0 {
		size := frameSize(data)
		frame(data[:size]).stamp(time)
		data = data[size:]
	}
}

// appendFrame appends a frame that has yet to be stamped.
func appendFrame(b []byte, form frameForm, body []byte) []byte {
	if len(body) >= minCompressed {
		form, body = compressedBody, s2.Encode(nil, body)
	}
	var header [frameHeader]byte
	copy(header[:], frameMark)
	binary.BigEndian.PutUint32(header[frameLengthAt:], uint32(len(body)))
	header[frameFormAt] = byte(form)
	return append(append(b, header[:]...), body...)
}

func endFrame() frame {
	end := frame(appendFrame(nil, endOfSegment, nil))
	end.stamp(0)
	return end
}

// cutFrame returns the frame that data starts with, or nil if that is not a whole and sound one.
func cutFrame(data []byte) frame {
	if len(data) < frameHeader || !bytes.HasPrefix(data, []byte(frameMark)) || frameSize(data) > int64(len(data)) {
		return nil
	}
	f := frame(data[:frameSize(data)])
	if binary.BigEndian.Uint32(f[frameCRCAt:]) != crc32.Checksum(f[frameLengthAt:], castagnoli) {
		return nil
	}
	return f
}

func (f frame) body() ([]byte, error) {
	body := f[frameHeader:]
	switch f.form() {
	case plainBody:
		return body, nil
	case compressedBody:
		if size, err := s2.DecodedLen(body); err == nil && size <= maxBody {
			return s2.Decode(nil, body)
		}
	}
	return nil, errDamaged
}

// A placedFrame is a frame and its offset in the segment. A nil frame stands for a damaged stretch.
type placedFrame struct {
	frame
	offset int64
}

// splitSegment returns the frames of a segment file, but for the last one if that marks its end.
func splitSegment(data []byte) (frames []placedFrame, ended bool) {
	if !bytes.HasPrefix(data, []byte(segmentMagic)) {
		return []placedFrame{{}}, false // The frames of another format must not be taken for ours.
	}
	for at := len(segmentMagic); at < len(data); {
		f := cutFrame(data[at:])
		ended = f != nil && f.form() == endOfSegment
		if f != nil {
			if !ended {
				frames = append(frames, placedFrame{f, int64(at)})
			}
			at += len(f)
			continue
		}
		if len(frames) == 0 || frames[len(frames)-1].frame != nil {
			frames = append(frames, placedFrame{offset: int64(at)})
		}
		skip := bytes.Index(data[at+1:], []byte(frameMark))
		if skip < 0 {
			break
		}
		at += 1 + skip
	}
	return frames, ended
}
