package postgres

import (
	"bytes"
	"fmt"
	"slices"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
)

// encodings are the database encodings that a server converts itself, by PostgreSQL's names.
// PostgreSQL would fail a whole query for one octet that stands for no character, in any column.
var encodings = map[string]encoding.Encoding{
	"LATIN1": charmap.ISO8859_1, "LATIN2": charmap.ISO8859_2, "LATIN3": charmap.ISO8859_3,
	"LATIN4": charmap.ISO8859_4, "LATIN5": charmap.ISO8859_9, "LATIN6": charmap.ISO8859_10,
	"LATIN7": charmap.ISO8859_13, "LATIN8": charmap.ISO8859_14, "LATIN9": charmap.ISO8859_15,
	"LATIN10": charmap.ISO8859_16, "ISO_8859_5": charmap.ISO8859_5, "ISO_8859_6": charmap.ISO8859_6,
	"ISO_8859_7": charmap.ISO8859_7, "ISO_8859_8": charmap.ISO8859_8, "KOI8R": charmap.KOI8R, "KOI8U": charmap.KOI8U,
	"WIN866": charmap.CodePage866, "WIN874": charmap.Windows874, "WIN1250": charmap.Windows1250,
	"WIN1251": charmap.Windows1251, "WIN1252": charmap.Windows1252, "WIN1253": charmap.Windows1253,
	"WIN1254": charmap.Windows1254, "WIN1255": charmap.Windows1255, "WIN1256": charmap.Windows1256,
	"WIN1257": charmap.Windows1257, "WIN1258": charmap.Windows1258,
	"EUC_CN": simplifiedchinese.GBK, "EUC_JP": japanese.EUCJP, "EUC_KR": korean.EUCKR,
}

// wireEncoding returns the encoding in which to ask a database for its cells.
// SQL_ASCII declares none, so its octets are taken as a file's would be.
func wireEncoding(database string) string {
	if database == "SQL_ASCII" || encodings[database] != nil {
		return database
	}
	return "UTF8"
}

// A cellDecoder converts cells to UTF-8. A nil one leaves them as they are.
type cellDecoder struct {
	name    string
	decoder *encoding.Decoder
}

func newCellDecoder(name string) *cellDecoder {
	if encodings[name] == nil {
		return nil
	}
	return &cellDecoder{name, encodings[name].NewDecoder()}
}

// decode replaces the cells of row that are in the given columns.
func (d *cellDecoder) decode(row [][]byte, columns []int) error {
	if d == nil {
		return nil
	}
	for _, column := range columns {
		if !slices.ContainsFunc(row[column], func(octet byte) bool { return octet >= utf8.RuneSelf }) {
			continue
		}
		text, err := d.decoder.Bytes(row[column])
		if err != nil || bytes.ContainsRune(text, utf8.RuneError) {
			return fmt.Errorf("%.60q is no text in the database's encoding, %s; correct the cell", row[column], d.name)
		}
		row[column] = text
	}
	return nil
}
