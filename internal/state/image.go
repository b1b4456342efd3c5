package state

import (
	"errors"
	"hash/crc32"
	"strings"

	"github.com/cespare/xxhash/v2"
	bolt "go.etcd.io/bbolt"

	"github.com/dialtree/dialtree/internal/load/image"
	"github.com/dialtree/dialtree/internal/store"
)

// ImageFolder returns where the images of the zone with this state file are kept.
func ImageFolder(stateFile string) string { return strings.TrimSuffix(stateFile, "db") + "images" }

const (
	// An image is renewed once the chunks after it have this share of the whole version's size.
	// Replaying those then takes a few hundredths of the time that the whole version would.
	imageLagShare = 128
	minImageLag   = 1 << 20
)

// ImagedCopy is a Copy with an image of what its first chunks give. The chunks stay the
// truth: the image is used only while they are the very ones that it was made from.
type ImagedCopy struct {
	*Copy
	image   *image.File
	covered head // The Copy had this head when the image was made.
}

// WithImage returns c with an image, which may be nil.
func (c *Copy) WithImage(file *image.File) *ImagedCopy { return &ImagedCopy{Copy: c, image: file} }

// Restore is Replay with a short cut. If the image is of use, it calls read, and then calls the
// function that read has returned in place of each for the chunks that the image covers.
// settings is all that the image's content depends on, beside the chunks.
func (c *ImagedCopy) Restore(settings string, read func(*store.ImageReader) (adopt func()),
	each func(chunk []byte) error,
) error {
	var covered head
	var adopt func()
	taken := c.image.Read(func(r *store.ImageReader) error {
		if r.Text() != settings {
			return errors.New("the settings have changed")
		}
		covered = head{first: r.Uint(), end: r.Uint(), rewritten: r.Uint(), appended: r.Uint()}
		now := c.head()
		if covered.first != now.first || covered.end > now.end || r.Uint() != c.digest(covered) {
			return errors.New("the state file has another copy")
		}
		adopt = read(r)
		return nil
	})
	if !taken {
		return c.Replay(each)
	}
	adopt()
	c.covered = covered
	return c.replayFrom(covered.end, each)
}

// Checkpoint has the image renewed in the background, if that is due. content must be
// what all the chunks so far give, which is so many entries.
func (c *ImagedCopy) Checkpoint(settings string, entries int, content image.Content) {
	if c.image == nil || entries < image.MinEntries {
		return
	}
	now := c.head()
	sameVersion := c.covered.end > 0 && c.covered.first == now.first
	if sameVersion && now.appended-c.covered.appended < max(now.rewritten/imageLagShare, minImageLag) {
		return
	}
	c.covered = now
	digest := c.digest(now)
	c.image.Write(func(w *store.ImageWriter) {
		w.Text(settings)
		for _, number := range []uint64{now.first, now.end, now.rewritten, now.appended, digest} {
			w.Uint(number)
		}
		content(w)
	})
}

// digest identifies the chunks of h by their checksums, which Open has verified.
func (c *Copy) digest(h head) uint64 {
	hash := xxhash.New()
	_ = c.store.view(func(tx *bolt.Tx) error { // After a failure, the digest fits no chunks.
		defer releaseMapping(tx)
		bucket := tx.Bucket(copiesBucket).Bucket(c.name)
		for number := h.first; bucket != nil && number < h.end; number++ {
			sealed := bucket.Get(chunkKey(number))
			_, _ = hash.Write(sealed[max(len(sealed)-crc32.Size, 0):]) // It never fails.
		}
		return nil
	})
	return hash.Sum64()
}
