package unpack

import (
	"archive/zip"
	"errors"
	"io"
	"slices"
	"time"
)

// SheetDelimiter stands between the cells of a sheet's text.
const SheetDelimiter = ','

// A Workbook is an open .xlsx file.
type Workbook interface {
	// Sheets returns the names of the sheets that have anything in them.
	Sheets() []string
	// Read shows visit a sheet as delimited text, in which each line is the row of that number.
	Read(sheet string, visit func(text io.Reader)) error
	// DayZero returns the day from which the workbook counts its dates.
	DayZero() time.Time
	Close() error
}

// OpenWorkbook opens the workbook at path, whose content is archive. Importing package workbook sets it, as
// with an SQL driver. So the spreadsheet library is linked only into programs that have the enum plugin.
var OpenWorkbook = func(_ string, _ *zip.Reader) (Workbook, error) {
	return nil, errors.New("this program was built without a reader of workbooks; save the sheet as CSV")
}

func isWorkbook(archive *zip.Reader) bool {
	return slices.ContainsFunc(archive.File, func(part *zip.File) bool { return part.Name == "[Content_Types].xml" })
}

func (o Options) eachSheet(file string, archive *zip.Reader, visit func(Input)) error {
	book, err := OpenWorkbook(file, archive)
	if err != nil {
		return err
	}
	defer book.Close()
	chosen, err := o.choose(book.Sheets(), "sheet")
	for _, sheet := range chosen {
		err := book.Read(sheet, func(text io.Reader) {
			visit(Input{Name: file + "/" + sheet, Text: text, DayZero: book.DayZero()})
		})
		if err != nil {
			return err
		}
	}
	return err
}
