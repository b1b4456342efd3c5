package written

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/cespare/xxhash/v2"

	"github.com/dialtree/dialtree/internal/zone"
)

// docs/limits.md states these.
const (
	MaxChanges = 1000 // in one request
	MaxColumns = 64   // in one row
	MaxCell    = 1024 // octets of a cell, or of a column's name
)

// Columns has a row's cells by the names of their columns. Those of a Row are not empty.
type Columns map[string]string

// Row is a row as it is kept.
type Row struct {
	Key     zone.RowKey
	Columns Columns
	Time    time.Time
	By      string
}

// ETag identifies the row's content (RFC 9110 §8.8.3). It is the same at every site.
func (r *Row) ETag() string {
	return fmt.Sprintf(`"%016x"`, xxhash.Sum64(r.Columns.appendTo([]byte(FormatKey(r.Key)))))
}

// Filled returns the cells that are not empty.
func (c Columns) Filled() Columns {
	filled := maps.Clone(c)
	maps.DeleteFunc(filled, func(_, cell string) bool { return cell == "" })
	return filled
}

// Validate refuses columns that are past a limit, or that are not plain text.
func (c Columns) Validate() error {
	if len(c) > MaxColumns {
		return Refuse(Invalid, "a row has at most %d columns", MaxColumns)
	}
	for name, cell := range c {
		switch {
		case len(name) > MaxCell || len(cell) > MaxCell:
			return Refuse(Invalid, "the column %.40q is too long; a name or a cell has at most %d octets", name, MaxCell)
		case strings.ContainsFunc(name+cell, func(r rune) bool { return unicode.IsControl(r) || r == utf8.RuneError }):
			return Refuse(Invalid, "the column %.40q holds a control character, or is not UTF-8; send plain text", name)
		}
	}
	return nil
}

func appendText(to []byte, text string) []byte {
	return append(binary.AppendUvarint(to, uint64(len(text))), text...)
}

func (c Columns) appendTo(to []byte) []byte {
	for _, name := range slices.Sorted(maps.Keys(c)) {
		to = appendText(appendText(to, name), c[name])
	}
	return to
}

// Encode returns the row without its key, as the state file keeps it: its time in Unix seconds,
// its author, and the name and the cell of each column. Texts have their length in front, as a varint.
func (r *Row) Encode() []byte {
	return r.Columns.appendTo(appendText(binary.AppendUvarint(nil, uint64(r.Time.Unix())), r.By))
}

var errMalformed = errors.New("a written row is malformed")

// Decode reads what Encode wrote. It copies all that it keeps.
func Decode(key zone.RowKey, encoded []byte) (Row, error) {
	seconds, size := binary.Uvarint(encoded)
	if size <= 0 {
		return Row{}, errMalformed
	}
	all := string(encoded)
	var texts []string
	for at := size; at < len(encoded); {
		length, size := binary.Uvarint(encoded[at:])
		if at += size; size <= 0 || length > uint64(len(encoded)-at) {
			return Row{}, errMalformed
		}
		texts = append(texts, all[at:at+int(length)])
		at += int(length)
	}
	if len(texts)%2 != 1 {
		return Row{}, errMalformed
	}
	row := Row{Key: key, Time: time.Unix(int64(seconds), 0).UTC(), By: texts[0], Columns: make(Columns, len(texts)/2)}
	for pair := range slices.Chunk(texts[1:], 2) {
		row.Columns[pair[0]] = pair[1]
	}
	return row, nil
}
