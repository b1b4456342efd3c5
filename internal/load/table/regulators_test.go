package table

import (
	"archive/zip"
	"compress/gzip"
	"encoding/csv"
	"encoding/xml"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file reads the regulators' own files a second time, with nothing of this package.

// A block is a row of such a file. Its holder is "" if it must not be routed.
type block struct{ first, last, holder string }

func blockOf(prefix string, length int, holder string) block {
	rest := length - len(prefix)
	return block{prefix + strings.Repeat("0", rest), prefix + strings.Repeat("9", rest), holder}
}

func onlyIf(condition bool, holder string) string { return map[bool]string{true: holder}[condition] }

func csvRows(t *testing.T, text string, delimiter rune, charset *charmap.Charmap) [][]string {
	if charset != nil {
		text, _ = charset.NewDecoder().String(text)
	}
	reader := csv.NewReader(strings.NewReader(strings.TrimRight(text, "\x1a\r\n")))
	reader.Comma, reader.FieldsPerRecord = delimiter, -1
	rows, err := reader.ReadAll()
	testenv.Must(t, err)
	return rows
}

func unzipped(t *testing.T, archive, name string) []byte {
	members, err := zip.NewReader(strings.NewReader(archive), int64(len(archive)))
	testenv.Must(t, err)
	content, err := fs.ReadFile(members, name)
	testenv.Must(t, err)
	return content
}

func russianBlock(code, from, to, holder string) block {
	name := []rune(strings.ReplaceAll(strings.TrimSpace(holder), "\u00a0", " "))
	return block{fmt.Sprintf("7%s%07s", code, from), fmt.Sprintf("7%s%07s", code, to), string(name[:min(len(name), 35)])}
}

var regulators = map[string]func(t *testing.T, read func(name string) string) []block{
	"gb-ofcom": func(t *testing.T, read func(string) string) (blocks []block) {
		for _, row := range append(csvRows(t, read("S7.csv"), ',', nil)[1:], csvRows(t, read("S8.csv"), ',', nil)[1:]...) {
			length, _ := strconv.Atoi(strings.Fields(row[3])[0])
			allocated := row[1] == "Allocated" || row[1] == "Allocated(Closed Range)"
			blocks = append(blocks, blockOf("44"+strings.ReplaceAll(row[0], " ", ""), 2+length, onlyIf(allocated, row[2])))
		}
		return blocks
	},
	"ca-cna": func(t *testing.T, read func(string) string) (blocks []block) {
		for _, row := range csvRows(t, string(unzipped(t, read("COCodeStatus_ALL.zip"), "COCodeStatus_ALL.csv")),
			',', nil)[2:] {
			blocks = append(blocks, blockOf("1"+row[0]+row[1], 11, onlyIf(row[2] == "In Service", row[7])))
		}
		return blocks
	},
	"fr-arcep": func(t *testing.T, read func(string) string) (blocks []block) {
		codes := map[string]string{
			"Mét": "33", "Nat": "33", "Gua": "590", "Guy": "594", "Mar": "596", "May": "262", "La": "262",
		}
		for _, row := range csvRows(t, read("MAJNUM.csv"), ';', charmap.ISO8859_1)[1:] {
			code := codes[strings.TrimSpace(string([]rune(row[4])[:3]))]
			first, last := strings.TrimPrefix(row[1], "0"), strings.TrimPrefix(row[2], "0")
			if code != "33" && len(first) == 9 {
				blocks = append(blocks, block{"33" + first, "33" + last, ""})
			}
			if code == "" && !strings.HasPrefix(first, "508") {
				code = "508"
			}
			if len(code+first) <= 15 {
				blocks = append(blocks, block{code + first, code + last, onlyIf(len(row[1]) == 10, row[3])})
			}
		}
		return blocks
	},
	"es-cnmc": func(t *testing.T, read func(string) string) (blocks []block) {
		var subassigned []block
		for _, row := range csvRows(t, read("moviles.txt"), '#', charmap.ISO8859_1) {
			more, passedOn := strings.CutPrefix(row[3], "Subasignado ")
			if passedOn {
				subassigned = append(subassigned, blockOf("34"+row[0]+row[1]+more, 11, row[4]))
			} else {
				blocks = append(blocks, blockOf("34"+row[0]+row[1], 11, onlyIf(row[3] == "Asignado", row[4])))
			}
		}
		return append(blocks, subassigned...)
	},
	"no-nkom": func(t *testing.T, read func(string) string) (blocks []block) {
		for _, row := range csvRows(t, read("telefon_nummerserier.csv"), ',', nil) {
			blocks = append(blocks, block{"47" + row[0], "47" + row[1], onlyIf(row[4] == "TILDELT" && len(row[0]) == 8, row[3])})
		}
		return blocks
	},
	"de-bnetza": func(t *testing.T, read func(string) string) (blocks []block) {
		for _, row := range csvRows(t, read("NVONB.INTERNET.20220727.ONB.csv"), ';', nil)[1:] {
			for _, length := range []int{9, 15} {
				blocks = append(blocks, blockOf("49"+row[0], length, onlyIf(row[2] == "1", row[1])))
			}
		}
		return blocks
	},
	"ru-rossvyaz": func(t *testing.T, read func(string) string) (blocks []block) {
		unpacked, err := gzip.NewReader(strings.NewReader(read("Kody_DEF-9kh.csv.gz")))
		testenv.Must(t, err)
		text, err := io.ReadAll(unpacked)
		testenv.Must(t, err)
		for _, row := range csvRows(t, string(text), ';', charmap.Windows1251)[1:] {
			blocks = append(blocks, russianBlock(row[0], row[1], row[2], row[4]))
		}
		return blocks
	},
	"ru-workbook": func(t *testing.T, read func(string) string) (blocks []block) {
		var sheet struct {
			Rows []struct {
				Values []string `xml:"c>v"`
			} `xml:"sheetData>row"`
		}
		var shared struct {
			Texts []string `xml:"si>t"`
		}
		testenv.Must(t, xml.Unmarshal(unzipped(t, read("DEF-9xx.xlsx"), "xl/worksheets/sheet1.xml"), &sheet))
		testenv.Must(t, xml.Unmarshal(unzipped(t, read("DEF-9xx.xlsx"), "xl/sharedStrings.xml"), &shared))
		for _, row := range sheet.Rows[1 : len(sheet.Rows)-1] {
			holder, _ := strconv.Atoi(row.Values[4])
			blocks = append(blocks, russianBlock(row.Values[0], row.Values[1], row.Values[2], shared.Texts[holder]))
		}
		return blocks
	},
}

// holders returns who holds each number: the narrowest routed block, and of two alike the later.
func holders(blocks []block) func(number string) string {
	const stem = 6 // Blocks are filed under their length, and each start of so many digits that they have.
	filed := make(map[string][]block)
	value := func(digits string) int { n, _ := strconv.Atoi(digits); return n }
	drawer := func(start string, length int) string { return start + "/" + strconv.Itoa(length) }
	for _, b := range blocks {
		if b.holder == "" {
			continue
		}
		for start := value(b.first[:stem]); start <= value(b.last[:stem]); start++ {
			name := drawer(strconv.Itoa(start), len(b.first))
			filed[name] = append(filed[name], b)
		}
	}
	return func(number string) string {
		var best block
		for _, b := range filed[drawer(number[:min(stem, len(number))], len(number))] {
			if b.first <= number && number <= b.last &&
				(best.holder == "" || value(b.last)-value(b.first) <= value(best.last)-value(best.first)) {
				best = b
			}
		}
		return strings.TrimSpace(best.holder)
	}
}

// recipePolicy finds the lines that are for the server, and not for reading a table.
var recipePolicy = regexp.MustCompile(`(?m)^ *(guard|name) .*\n`)

var recipeTable = regexp.MustCompile(`(?ms)^numbers (\S+) i \{\n(.*?)^\}$`)

// serveRecipe loads the tables of a recipe from the files in the folder data. None may have a warning.
func serveRecipe(t *testing.T, name, data string) served {
	dir := testenv.Repo(t, "recipes", name)
	var tables []*zone.Table
	for _, block := range recipeTable.FindAllStringSubmatch(testenv.Read(t, filepath.Join(dir, "numbers.conf")), -1) {
		settings := recipePolicy.ReplaceAllString(block[2], "")
		tables = append(tables, inspectIn(t, dir, filepath.Join(data, block[1]), settings).routes().warns().table)
	}
	return serve(t, emptyZone(t), tables...)
}

func TestRecipesOnTheRegulatorsFiles(t *testing.T) {
	t.Parallel()
	testenv.Long(t)
	shared := testenv.Shared(t, "data", "regulators")
	for name, reading := range regulators {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := serveRecipe(t, name, shared)
			blocks := reading(t, func(file string) string { return testenv.Read(t, filepath.Join(shared, file)) })
			holderOf, asked := holders(blocks), make(map[int]bool)
			for _, b := range blocks {
				first, _ := strconv.Atoi(b.first)
				last, _ := strconv.Atoi(b.last)
				for _, value := range []int{first - 1, first, last, last + 1} {
					if asked[value] {
						continue
					}
					asked[value] = true
					number := strconv.Itoa(value)
					_, holder, _ := strings.Cut(s.route(number), "=")
					if got, _ := url.PathUnescape(holder); got != holderOf(number) {
						t.Fatalf("+%s goes to %q; want %q", number, got, holderOf(number))
					}
				}
			}
			t.Logf("%d numbers asked", len(asked))
			if len(asked) < 1000 {
				t.Error("too few numbers were asked")
			}
		})
	}
}
