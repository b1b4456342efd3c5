// Package image keeps built tables and zones on disk, so that a restart need not build them again.
//
// An image is only a cache. Nothing fails for want of one, and it may be deleted at any time.
//
// A [Folder] has the images of one zone, and a [File] is one of them. What it holds is up to
// its user, who writes and reads it with a store.ImageWriter and a store.ImageReader: first what
// identifies the input, then what was built from that. load.Imaged does so for files, and
// state.ImagedCopy for the data of a primary or a database.
//
// # Format
//
//	size
//	15    "dialtree image\n"
//	1     the format, now 1
//	8     the XXH64 of the program that wrote it
//	      the user's content
//	8     the XXH64 of all before it
//
// Only the very program that wrote an image reads it. So no change to a parser, a library or
// the store's encoding can leave a wrong answer behind, and no format ever needs a migration.
//
// An image is written under another name, synced and renamed, so a crash leaves the old one whole.
package image
