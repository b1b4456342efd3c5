// Package workbook reads the sheets of an .xlsx workbook (ECMA-376) as delimited text.
//
// It reads straight from the archive, and takes only the cells' values. The excelize library
// copies large parts to temporary files and ignores errors there, so a full disk lost rows in silence.
package workbook

import (
	"archive/zip"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"
	"time"
)

const (
	// maxWorkbook is the unpacked size. A full sheet of 1,048,576 rows and 20 columns has some 700 MiB.
	maxWorkbook = 1 << 30
	maxSheets   = 10_000
	// The texts that cells share are held in memory.
	maxStrings      = 5_000_000
	maxStringOctets = 256 << 20
)

// Is reports whether a zip archive is a workbook.
func Is(archive *zip.Reader) bool {
	return slices.ContainsFunc(archive.File, func(part *zip.File) bool { return part.Name == "[Content_Types].xml" })
}

// A Book is an open workbook.
type Book struct {
	// DayZero is the day from which the workbook counts its dates.
	DayZero time.Time

	parts      map[string]*zip.File // by partKey
	sheetNames []string
	sheetParts map[string]string
	shared     sharedStrings
}

// Open reads a workbook's list of sheets, and the texts that they share.
func Open(archive *zip.Reader) (*Book, error) {
	b := &Book{parts: make(map[string]*zip.File), sheetParts: make(map[string]string)}
	var unpacked uint64
	for _, part := range archive.File {
		unpacked += part.UncompressedSize64
		b.parts[partKey(part.Name)] = part
	}
	if unpacked > maxWorkbook {
		return nil, fmt.Errorf("the workbook unpacks to more than %d MiB; save the sheet as CSV", maxWorkbook>>20)
	}
	top, err := b.linksOf("")
	if err != nil {
		return nil, err
	}
	index := cmp.Or(top.byType["officeDocument"], "xl/workbook.xml")
	links, err := b.linksOf(index)
	if err != nil {
		return nil, err
	}
	if err := b.readIndex(index, links); err != nil {
		return nil, err
	}
	// A workbook of numbers alone may have no shared texts.
	if name := cmp.Or(links.byType["sharedStrings"], "xl/sharedStrings.xml"); b.parts[partKey(name)] != nil {
		err = b.eachElement(name, b.shared.read)
	}
	return b, err
}

// partKey allows for writers that vary the letter case or use Windows' paths.
func partKey(name string) string {
	return strings.ToLower(strings.TrimPrefix(strings.ReplaceAll(name, `\`, "/"), "/"))
}

func (b *Book) open(name string) (*partReader, error) {
	part := b.parts[partKey(name)]
	if part == nil {
		return nil, partError(name, errors.New("it is missing"))
	}
	return openPart(part)
}

// eachElement shows visit each opening tag of a part. visit may read on from there.
func (b *Book) eachElement(name string, visit func(*partReader, xml.StartElement) error) error {
	part, err := b.open(name)
	if err != nil {
		return err
	}
	defer part.close()
	for err == nil {
		var element xml.StartElement
		if element, err = part.nextElement(); err == nil {
			err = visit(part, element)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// partLinks are the names of the parts that one part refers to.
type partLinks struct{ byID, byType map[string]string }

// linksOf reads the relationships of a part, or, for "", those of the whole archive.
func (b *Book) linksOf(name string) (partLinks, error) {
	links := partLinks{byID: make(map[string]string), byType: make(map[string]string)}
	folder, file := path.Split(name)
	list := folder + "_rels/" + file + ".rels"
	if b.parts[partKey(list)] == nil {
		return links, nil
	}
	count, octets := 0, 0
	err := b.eachElement(list, func(_ *partReader, link xml.StartElement) error {
		id, kind := attribute(link, "Id"), path.Base(attribute(link, "Type"))
		target := strings.ReplaceAll(attribute(link, "Target"), `\`, "/")
		if !path.IsAbs(target) {
			target = path.Join(folder, target)
		}
		count, octets = count+1, octets+len(id)+len(kind)+len(target)
		if count > 2*maxSheets || octets > maxItemXML {
			return partError(list, errors.New("it lists too many parts"))
		}
		links.byID[id], links.byType[kind] = target, target
		return nil
	})
	return links, err
}

// readIndex reads the part that lists the sheets.
func (b *Book) readIndex(index string, links partLinks) error {
	const maxName = 1024 // Excel allows 31 characters, but other programs write more.
	b.DayZero = time.Date(1899, time.December, 30, 0, 0, 0, 0, time.UTC)
	return b.eachElement(index, func(_ *partReader, element xml.StartElement) error {
		if flag := attribute(element, "date1904"); element.Name.Local == "workbookPr" && (flag == "1" || flag == "true") {
			b.DayZero = time.Date(1904, time.January, 1, 0, 0, 0, 0, time.UTC)
		}
		name, id := attribute(element, "name"), attribute(element, "id")
		if element.Name.Local != "sheet" || id == "" { // An old macro module is a sheet without a part.
			return nil
		}
		if _, ok := b.sheetParts[name]; ok {
			return partError(index, fmt.Errorf("two sheets are called %.60q", name))
		}
		if len(b.sheetNames) == maxSheets || len(name) > maxName {
			return partError(index, fmt.Errorf("it has more than %d sheets, or a name of over %d octets", maxSheets, maxName))
		}
		b.sheetNames = append(b.sheetNames, name)
		b.sheetParts[name] = cmp.Or(links.byID[id], id)
		return nil
	})
}

// Sheets returns the names of the sheets, less those that are empty. A faulty one is listed, for Read to report.
func (b *Book) Sheets() []string {
	isEmpty := make(map[string]bool) // by part, which any number of sheets could name
	return slices.DeleteFunc(slices.Clone(b.sheetNames), func(sheet string) bool {
		part := partKey(b.sheetParts[sheet])
		if _, known := isEmpty[part]; !known {
			isEmpty[part] = b.isEmpty(part)
		}
		return isEmpty[part]
	})
}

func (b *Book) isEmpty(name string) bool {
	part, err := b.open(name)
	if err != nil {
		return false
	}
	defer part.close()
	sheet := &sheetText{part: part, shared: &b.shared}
	for err == nil && len(sheet.cells) == 0 {
		err = sheet.nextRow()
	}
	return errors.Is(err, io.EOF)
}

// Read shows visit a sheet as delimited text, in which each line is the row of that number.
func (b *Book) Read(sheet string, visit func(text io.Reader)) error {
	part, err := b.open(b.sheetParts[sheet])
	if err != nil {
		return err
	}
	defer part.close()
	visit(&sheetText{part: part, shared: &b.shared})
	return nil
}

// sharedStrings are the texts that cells refer to by their index.
type sharedStrings struct {
	text strings.Builder
	ends []uint32
}

func (s *sharedStrings) read(part *partReader, element xml.StartElement) error {
	if element.Name.Local != "si" {
		return nil
	}
	text, err := part.appendRichText(nil)
	if err != nil {
		return err
	}
	if len(s.ends) == maxStrings || s.text.Len()+len(text) > maxStringOctets {
		return partError(part.name, fmt.Errorf("it has more than %d different texts, or %d MiB of them",
			maxStrings, maxStringOctets>>20))
	}
	s.text.Write(unescape(text))
	s.ends = append(s.ends, uint32(s.text.Len()))
	return nil
}

func (s *sharedStrings) at(index int) string {
	start := uint32(0)
	if index > 0 {
		start = s.ends[index-1]
	}
	return s.text.String()[start:s.ends[index]]
}
