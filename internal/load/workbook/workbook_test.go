package workbook

import (
	"archive/zip"
	"bytes"
	"encoding/csv"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"

	"github.com/dialtree/dialtree/internal/testenv"
)

// pack returns a workbook whose one sheet is called "s".
func pack(t testing.TB, sheet, shared string) []byte {
	var packed bytes.Buffer
	archive := zip.NewWriter(&packed)
	for name, text := range map[string]string{
		"xl/workbook.xml":            `<sheets><sheet name="s" r:id="a"/><sheet name="m" r:id=""/></sheets>`,
		"xl/_rels/workbook.xml.rels": `<Relationships><Relationship Id="a" Target="/xl/Data.xml"/></Relationships>`,
		`xl\data.xml`:                sheet,
		"xl/SharedStrings.xml":       shared,
	} {
		part, err := archive.Create(name)
		testenv.Must(t, err)
		_, err = io.WriteString(part, text)
		testenv.Must(t, err)
	}
	testenv.Must(t, archive.Close())
	return packed.Bytes()
}

// readAll returns the text of all sheets.
func readAll(t testing.TB, packed []byte) (string, error) {
	archive, err := zip.NewReader(bytes.NewReader(packed), int64(len(packed)))
	testenv.Must(t, err)
	book, err := Open(archive)
	if err != nil {
		return "", err
	}
	var all strings.Builder
	for _, sheet := range book.Sheets() {
		testenv.Must(t, book.Read(sheet, func(text io.Reader) { _, err = io.Copy(&all, text) }))
	}
	return all.String(), err
}

const (
	oddSheet = `<?xml version="1.0" encoding="windows-1252"?><x:worksheet><x:sheetData>
		<x:row><x:c t="s"><x:v> 1 </x:v></x:c><x:c/><x:c t="inlineStr"><x:is><x:t>caf` + "\xe9" + `</x:t></x:is></x:c></x:row>
		<x:row r="4"><x:c r="B4" t="str"><x:f>A1</x:f><x:v>a&amp;b</x:v></x:c><x:c r="A4"><x:v>4.3664E8</x:v></x:c></x:row>
		<x:row><x:c t="s"><x:v>0</x:v></x:c><x:c t="e"><x:v>#N/A</x:v></x:c></x:row>
		</x:sheetData><x:extLst><a><b><x:row>1</x:row></b></a></x:extLst></x:worksheet>`
	oddStrings = `<sst><si><t>two_x000D_lines_x005F_x0041_</t></si>
		<si><r><rPr><b/></rPr><t>東</t></r><r><t>京</t></r><rPh><t>トウキョウ</t></rPh></si></sst>`
)

func TestFormsOfCells(t *testing.T) {
	t.Parallel()
	const want = "東京,,café\n\n\n436640000,a&b,\n\"two lines_x0041_\",#N/A,\n"
	if got, err := readAll(t, pack(t, oddSheet, oddStrings)); got != want || err != nil {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}

func TestFaultsAndLimits(t *testing.T) {
	t.Parallel()
	const open = "<worksheet><sheetData><row>"
	for _, c := range []struct{ sheet, shared, fault string }{
		{open + "</row>", "", "breaks off"},
		{open + "<c><v>1</v></c></row><row><c><v>2", "", "breaks off"},
		{oddSheet, "<sst><si><t>a</t></si>", "breaks off"},
		{oddSheet, "<sst/>", "a text that the workbook lacks"},
		{open + strings.Repeat("<c/>", 1<<14+1), "", "more than 16384 cells"},
		{open + `<c r="ZZZZZZZZZZZZZZZZ1"/>`, "", "more than 16384 cells"},
		{open + `</row><row r="1048577"/>`, "", "more than 1048576 rows"},
		{open + "<c><v>" + strings.Repeat("1", 2*maxItemXML), "", "more than 2 MiB"},
		{strings.Repeat("<a>", maxDepth+1), "", "nests"},
	} {
		if _, err := readAll(t, pack(t, c.sheet, c.shared)); !strings.Contains(fmt.Sprint(err), c.fault) {
			t.Errorf("%.80q: got %v; want %q", c.sheet, err, c.fault)
		}
	}
}

// Whatever another program writes is read back, with no use for the temporary folder.
func TestReadsWhatExcelizeWrites(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	values := []string{"", "", "a", `"q"`, "x,y", "Связь", "<&>", "+43 1", "007"}
	book := excelize.NewFile()
	var want [][]string
	for row := range 300 {
		// The long texts make a part of over 4 MiB, which excelize would read through a temporary file.
		cells := []string{fmt.Sprint(row, strings.Repeat("n", 15_000))}
		for range 30 {
			cells = append(cells, values[random.IntN(len(values))])
		}
		want = append(want, append(cells, "end"))
		testenv.Must(t, book.SetSheetRow("Sheet1", fmt.Sprint("A", row+1), &want[row]))
	}
	packed, err := book.WriteToBuffer()
	testenv.Must(t, err)

	t.Setenv("TMPDIR", t.TempDir()+"/missing")
	text, err := readAll(t, packed.Bytes())
	testenv.Must(t, err)
	got, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	if err != nil || !slices.EqualFunc(got, want, slices.Equal) {
		t.Errorf("%d rows of %d, or other cells: %v", len(got), len(want), err)
	}
}

func TestWholeNumber(t *testing.T) {
	t.Parallel()
	for stored, want := range map[string]string{
		"900.0": "900", "4.366412E11": "436641200000", "4.36641234567E+11": "436641234567", "12E4": "12E4", "1.5": "1.5",
	} {
		if got := wholeNumber(stored); got != want {
			t.Errorf("%s reads as %s; want %s", stored, got, want)
		}
	}
}

func FuzzSheet(f *testing.F) {
	f.Add(oddSheet, oddStrings)
	f.Fuzz(func(t *testing.T, sheet, shared string) {
		if text, err := readAll(t, pack(t, sheet, shared)); err == nil && text != "" && !strings.HasSuffix(text, "\n") {
			t.Errorf("the last row of %.80q has no end", text)
		}
	})
}
