package table

import (
	"archive/zip"
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/xuri/excelize/v2"

	"github.com/dialtree/dialtree/internal/testenv"
)

// These are the limits that docs/limits.md states.
const (
	maxMembers   = 10_000
	smallArchive = 64 << 20
	maxWorkbook  = 1 << 30
)

// zipped packs pairs of a name and a content.
func zipped(t testing.TB, pairs ...string) string {
	var packed bytes.Buffer
	archive := zip.NewWriter(&packed)
	for ; len(pairs) > 0; pairs = pairs[2:] {
		method := zip.Deflate
		if len(pairs[1]) < 1000 {
			method = zip.Store
		}
		member, err := archive.CreateHeader(&zip.FileHeader{Name: pairs[0], Method: method})
		testenv.Must(t, err)
		_, err = member.Write([]byte(pairs[1]))
		testenv.Must(t, err)
	}
	testenv.Must(t, archive.Close())
	return packed.String()
}

// claiming returns an archive whose members state sizes that they do not have, beside filler that does not shrink.
func claiming(t *testing.T, filler int, sizes map[string]uint64) string {
	var packed bytes.Buffer
	archive := zip.NewWriter(&packed)
	for name, size := range sizes {
		member, err := archive.CreateRaw(&zip.FileHeader{
			Name: name, UncompressedSize64: size, CompressedSize64: uint64(filler),
		})
		testenv.Must(t, err)
		_, err = member.Write(make([]byte, filler))
		testenv.Must(t, err)
	}
	testenv.Must(t, archive.Close())
	return packed.String()
}

func TestArchives(t *testing.T) {
	t.Parallel()
	const a, b = "number,host\n4311111,a\n", "number;host\n4312222;b\n"
	inspectText(t, toHost, zipped(t, "d/", "", "d/a.csv", a, "__MACOSX/d/._a.csv", "\x00")).routes("4311111=a").warns()
	several := zipped(t, "d/a.csv", a, "d/B.CSV", gzipped(b), "readme.txt", "Hello")
	inspectText(t, "member *.csv"+toHost, several).routes("4311111=a", "4312222=b")
	inspectText(t, "member d/a.csv"+toHost, several).routes("4311111=a", "4312222=")
	inspectText(t, toHost, several).fails(`the members are "d/B.CSV", "d/a.csv", "readme.txt"; say which.*member`)
	inspectText(t, "member c.csv"+toHost, several).fails(`no member is called "c.csv"`)

	var crowd []string
	for i := range maxMembers + 1 {
		crowd = append(crowd, fmt.Sprint(i), "")
	}
	for archive, fault := range map[string]string{
		zipped(t, "a.csv", a+"0664,x\n"):          "t.csv/a.csv:3: ",
		zipped(t, "a.csv", a, "a.csv", b):         "two members",
		zipped(t, "a.zip", zipped(t, "a.csv", a)): "inside another",
		zipped(t):                 "has no member",
		several[:len(several)-30]: "cut short",
		strings.Replace(zipped(t, "a.csv", a), "11111", "11112", 1): "checksum",
		zipped(t, crowd...): "more than 10000 members",
		claiming(t, 0, map[string]uint64{"a": smallArchive + 1}):      "more than 64 MiB",
		claiming(t, 0, map[string]uint64{"a": 1 << 63, "b": 1 << 63}): "more than 64 MiB",
	} {
		inspectText(t, toHost, archive).fails(fault)
	}
}

func TestWorkbooks(t *testing.T) {
	t.Parallel()
	book := excelize.NewFile()
	scientific, err := book.NewStyle(&excelize.Style{NumFmt: 11})
	testenv.Must(t, err)
	for cell, row := range map[string][]any{
		"A1": {"Ported numbers"},
		"A3": {"number", "host", "time", "note"},
		"A4": {436641234567, "a", time.Now().Add(-48 * time.Hour), "two\nlines, \"quoted\""},
		"A5": {436641234568, "hidden"},
		"A7": {"+43 664 1234569", "later", time.Now().Add(48 * time.Hour)},
	} {
		testenv.Must(t, book.SetSheetRow("Sheet1", cell, &row))
	}
	testenv.Must(t, book.SetCellStyle("Sheet1", "A4", "A5", scientific))
	testenv.Must(t, book.SetRowVisible("Sheet1", 5, false))
	_, err = book.NewSheet("Other")
	testenv.Must(t, err)
	saved := func() string {
		file, err := book.WriteToBuffer()
		testenv.Must(t, err)
		return file.String()
	}
	inspectText(t, "effective {time} Europe/Vienna"+toHost, saved()).
		routes("436641234567=a", "436641234568=hidden", "436641234569=").warns().counts("3 [] 1 2")

	testenv.Must(t, book.SetCellValue("Other", "A1", "x"))
	inspectText(t, toHost, saved()).fails(`the sheets are "Sheet1", "Other"; say which`)
	testenv.Must(t, book.SetCellValue("Sheet1", "A7", "4.36641E+11"))
	inspectText(t, "member sheet1"+toHost, saved()).fails("t.csv/Sheet1:7: .*rounded")
}

func TestWorkbookLimit(t *testing.T) {
	t.Parallel()
	book := claiming(t, 4<<20, map[string]uint64{"[Content_Types].xml": 1, "xl/worksheets/sheet1.xml": maxWorkbook})
	inspectText(t, toHost, book).fails("more than 1024 MiB.*save the sheet as CSV")
}

func TestSheetsOfAnyName(t *testing.T) {
	t.Parallel()
	book := func(names ...string) string {
		var sheets, links string
		parts := []string{"[Content_Types].xml", "<Types/>"}
		for i, name := range names {
			cells := "<row><c><v>number</v></c><c><v>host</v></c></row><row><c><v>431111%[1]d</v></c><c><v>a</v></c></row>"
			if name == "Read me" {
				cells = "<row><c><v>Issue %[1]d of 2026-03-02</v></c></row>"
			}
			sheets += fmt.Sprintf(`<sheet name="%s" r:id="%d"/>`, name, i)
			links += fmt.Sprintf(`<Relationship Id="%d" Target="%[1]d.xml"/>`, i)
			parts = append(parts, fmt.Sprintf("xl/%d.xml", i), fmt.Sprintf("<w><sheetData>"+cells+"</sheetData></w>", i))
		}
		return zipped(t, append(parts, "xl/workbook.xml", sheets, "xl/_rels/workbook.xml.rels", links)...)
	}
	inspectText(t, "member *"+toHost, book("One", "A name that has well over 31 characters", "'in/out: [1]?'")).
		routes("4311110=a", "4311111=a", "4311112=a")
	inspectText(t, toHost, book("Read me", "Sheet1")).fails(`as in: member "Sheet1"`)
	inspectText(t, toHost, zipped(t, "README", "Hello", "t.csv", "number,host\n4311111,a\n")).fails(`member "t.csv"`)
}

func FuzzArchive(f *testing.F) {
	f.Add(zipped(f, "a.csv", "number,host\n4311111,a\n"))
	f.Add(testenv.Read(f, testenv.Repo(f, "recipes", "ru-workbook", "DEF-9xx.xlsx")))
	f.Fuzz(func(t *testing.T, archive string) {
		if s := inspectText(t, "number +7{1}{2:7}\nnaptr 1 1 E2U+sip sip:a", archive); s.catalog == nil &&
			s.job.Err() == nil {
			t.Error("neither a table nor a fault")
		}
	})
}
