package enumweb

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/dialtree/dialtree/internal/load/written"
)

// docs/limits.md states these.
const (
	maxRowBody     = 128 << 10
	maxChangesBody = 4 << 20
)

// A tooLargeError is the error of a body that is past a limit.
type tooLargeError string

func (e tooLargeError) Error() string { return string(e) }

// readBody drops the byte order mark that Windows tools put first.
func (x exchange) readBody(limit int64) ([]byte, error) {
	tooLarge := tooLargeError(fmt.Sprintf("the body has more than %d KiB; split it", limit>>10))
	if x.request.ContentLength > limit {
		return nil, tooLarge
	}
	body, err := io.ReadAll(http.MaxBytesReader(x.ResponseWriter, x.request.Body, limit))
	if _, isTooLarge := errors.AsType[*http.MaxBytesError](err); isTooLarge {
		return nil, tooLarge
	}
	if err != nil {
		return nil, written.Refuse(written.Invalid, "the body did not arrive whole and in time")
	}
	return bytes.TrimPrefix(body, []byte("\uFEFF")), nil
}

// A cell is a JSON string, or a number as it is written. null is an empty cell.
type cell string

var errNoCell = errors.New("a cell is a string, a number or null")

// UnmarshalJSON implements json.Unmarshaler.
func (c *cell) UnmarshalJSON(data []byte) error {
	switch {
	case data[0] == '"' && bytes.IndexByte(data, '\\') < 0:
		*c = cell(data[1 : len(data)-1])
	case data[0] == '"':
		return json.Unmarshal(data, (*string)(c))
	case data[0] == '-' || data[0] >= '0' && data[0] <= '9':
		*c = cell(data)
	case string(data) != "null":
		return errNoCell
	}
	return nil
}

// columnsOf returns nil for nil.
func columnsOf(cells map[string]cell) written.Columns {
	if cells == nil {
		return nil
	}
	columns := make(written.Columns, len(cells))
	for name, text := range cells {
		columns[name] = string(text)
	}
	return columns
}

func refuseBody(err error, wanted string) error {
	if errors.Is(err, errNoCell) {
		return written.Refuse(written.Invalid, "%v", err)
	}
	return written.Refuse(written.Invalid, "the body must be %s", wanted)
}

func parseRowBody(body []byte) (written.Columns, error) {
	var cells map[string]cell
	if err := json.Unmarshal(body, &cells); err != nil || cells == nil {
		return nil, refuseBody(err, `a JSON object of columns, such as {"operator": "a"}`)
	}
	return columnsOf(cells), nil
}

// listedColumns tells a member that is null, which deletes, from one that is missing or misspelt.
type listedColumns struct {
	isGiven bool
	cells   map[string]cell
}

// UnmarshalJSON implements json.Unmarshaler.
func (c *listedColumns) UnmarshalJSON(data []byte) error {
	c.isGiven = true
	return json.Unmarshal(data, &c.cells)
}

func parseChangesBody(body []byte) ([]written.Change, error) {
	const wanted = `a JSON list such as [{"key": "+43123", "columns": {"operator": "a"}}, ` +
		`{"key": "+43124", "columns": null}]`
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	if opening, err := decoder.Token(); opening != json.Delim('[') {
		return nil, refuseBody(err, wanted)
	}
	var changes []written.Change
	for decoder.More() {
		if len(changes) == written.MaxChanges {
			return nil, tooLargeError(fmt.Sprintf("a list has at most %d changes; split it", written.MaxChanges))
		}
		var item struct {
			Key     cell          `json:"key"`
			Columns listedColumns `json:"columns"`
		}
		if err := decoder.Decode(&item); err != nil || !item.Columns.isGiven {
			return nil, refuseBody(err, fmt.Sprintf("%s, but change %d is not so", wanted, len(changes)+1))
		}
		key, err := written.ParseKey(string(item.Key))
		if err != nil {
			return nil, written.Refuse(written.Invalid, "change %d: %v", len(changes)+1, err)
		}
		changes = append(changes, written.Change{Key: key, Columns: columnsOf(item.Columns.cells)})
	}
	// A list that is cut off between two changes must not pass for a whole one.
	if _, err := decoder.Token(); err != nil || len(bytes.TrimSpace(body[decoder.InputOffset():])) > 0 {
		return nil, refuseBody(err, wanted)
	}
	return changes, nil
}
