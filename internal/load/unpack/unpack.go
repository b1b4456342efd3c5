// Package unpack finds the text in a file: itself, the members of a zip archive, or the sheets of a workbook.
package unpack

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"
	"time"

	"golang.org/x/text/encoding"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/workbook"
)

const (
	maxMembers = 10_000
	// maxDirectory bounds the list of members, which archive/zip reads whole before it can be counted.
	maxDirectory = 8 << 20
	// Tables shrink some 5 to 30 times. Past smallArchive, one that shrinks maxPacking times is no table.
	maxPacking   = 200
	smallArchive = 64 << 20
)

// An Input is one piece of delimited text.
type Input struct {
	Name    string // for messages
	Text    io.Reader
	DayZero time.Time // set for a sheet, whose dates count days from then
}

// Options say how to get at the text of a file.
type Options struct {
	Member  string            // a pattern for the members or sheets to read
	AnyName bool              // An archive's only member is read whatever Member says.
	Charset encoding.Encoding // may be nil
}

// EachText shows visit the texts of one file. It reports faults to job.
func EachText(job *load.Job, file string, o Options, visit func(Input)) {
	raw, err := job.OpenRaw(file)
	if err == nil {
		err = o.unpack(file, raw, visit)
		err = errors.Join(err, raw.Close())
	}
	if err != nil {
		job.Faultf(file, 0, "%v", err)
	}
}

func (o Options) unpack(file string, raw *load.RawFile, visit func(Input)) error {
	start := make([]byte, 4)
	_, _ = raw.ReadAt(start, 0) // A shorter file is text, and any other error comes again.
	if string(start) != "PK\x03\x04" && string(start) != "PK\x05\x06" {
		text, err := load.DecodeAs(raw, o.Charset)
		if err == nil {
			visit(Input{Name: file, Text: text})
		}
		return err
	}
	size, err := io.Copy(io.Discard, raw) // This gives the digest.
	if err != nil {
		return err
	}
	archive, err := openArchive(raw, size)
	if err != nil {
		return err
	}
	if workbook.Is(archive) {
		return o.eachSheet(file, archive, visit)
	}
	return o.eachMember(file, archive, visit)
}

var errManyMembers = fmt.Errorf("the archive has more than %d members; unpack the table from it", maxMembers)

// limitedReaderAt fails once more than left octets have been read.
type limitedReaderAt struct {
	io.ReaderAt
	left int64
}

func (r *limitedReaderAt) ReadAt(p []byte, offset int64) (int, error) {
	r.left -= int64(len(p))
	if r.left < 0 {
		return 0, errManyMembers
	}
	return r.ReaderAt.ReadAt(p, offset)
}

// openArchive checks the limits by the sizes that the archive states. archive/zip holds each member to its size.
func openArchive(raw io.ReaderAt, size int64) (*zip.Reader, error) {
	source := &limitedReaderAt{raw, maxDirectory}
	archive, err := zip.NewReader(source, size)
	switch {
	case errors.Is(err, errManyMembers) || archive != nil && len(archive.File) > maxMembers:
		return nil, errManyMembers
	case err != nil && !errors.Is(err, zip.ErrInsecurePath): // No member is written to disk.
		return nil, fmt.Errorf("the zip archive or workbook is damaged or cut short (%w); fetch it again", err)
	}
	source.left = 2 * load.MaxFileSize
	limit := uint64(min(max(smallArchive, maxPacking*size), load.MaxFileSize))
	var unpacked uint64
	for _, member := range archive.File {
		unpacked += min(member.UncompressedSize64, limit+1)
		if unpacked > limit {
			return nil, fmt.Errorf("the archive unpacks to more than %d MiB, the limit for one of its size; "+
				"unpack the table from it", limit>>20)
		}
	}
	return archive, nil
}

func (o Options) eachMember(file string, archive *zip.Reader, visit func(Input)) error {
	members := make(map[string]*zip.File)
	var names []string
	for _, member := range archive.File {
		name := strings.ReplaceAll(string(load.ToUTF8([]byte(member.Name))), `\`, "/")
		if strings.HasSuffix(name, "/") || load.IsHidden(path.Base(name)) {
			continue
		}
		if members[name] != nil {
			return fmt.Errorf("the archive has two members called %.60q; pack it again with one", name)
		}
		members[name], names = member, append(names, name)
	}
	slices.SortFunc(names, load.CompareNames)
	read := func(name string, visit func(io.Reader)) error { return o.readMember(members[name], visit) }
	chosen, err := o.choose(container{kind: "member", names: names, read: read})
	for _, name := range chosen {
		show := func(text io.Reader) { visit(Input{Name: file + "/" + name, Text: text}) }
		if err := read(name, show); err != nil {
			return fmt.Errorf("its member %.60q cannot be read (%w); fetch the archive again, or unpack it", name, err)
		}
	}
	return err
}

func (o Options) readMember(member *zip.File, visit func(text io.Reader)) error {
	const encrypted = 1 // This is a bit of the member's flags.
	if member.Flags&encrypted != 0 {
		return errors.New("it has a password")
	}
	packed, err := member.Open()
	if err != nil {
		return err
	}
	defer packed.Close()
	text, err := load.DecodeAs(packed, o.Charset)
	if err == nil {
		visit(text)
	}
	return err
}

func (o Options) eachSheet(file string, archive *zip.Reader, visit func(Input)) error {
	book, err := workbook.Open(archive)
	if err != nil {
		return err
	}
	chosen, err := o.choose(container{kind: "sheet", names: book.Sheets(), read: book.Read})
	for _, sheet := range chosen {
		show := func(text io.Reader) { visit(Input{Name: file + "/" + sheet, Text: text, DayZero: book.DayZero}) }
		if err := book.Read(sheet, show); err != nil {
			return err
		}
	}
	return err
}

// CheckText refuses what is plainly not delimited text.
func CheckText(start []byte) error {
	switch {
	case bytes.HasPrefix(start, []byte("PK\x03\x04")):
		return errors.New("this is a workbook or a zip archive inside another archive; unpack the outer one")
	case bytes.HasPrefix(start, []byte("\xd0\xcf\x11\xe0")):
		return errors.New("this is an .xls workbook, or one with a password; save it as plain .xlsx, or as CSV")
	case bytes.HasPrefix(start, []byte("\x28\xb5\x2f\xfd")), bytes.HasPrefix(start, []byte("\xfd7zXZ")),
		bytes.HasPrefix(start, []byte("BZh91AY")):
		return errors.New("this is packed with zstd, xz or bzip2; unpack it, or use gzip")
	case bytes.IndexByte(start[:min(len(start), 512)], 0) >= 0:
		return errors.New("this is not text; save the table as CSV")
	}
	return nil
}
