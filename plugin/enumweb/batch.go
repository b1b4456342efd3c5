package enumweb

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
)

const (
	maxBatch = 1000
	maxBody  = 256 << 10
)

var (
	errNoList  = errors.New(`the body must be a JSON list of numbers, such as ["+43123456", "+436641234567"]`)
	errTooMany = fmt.Errorf("a request holds at most %d numbers in %d KiB; split it", maxBatch, maxBody>>10)
)

// serveBatch answers a list of numbers with a list of reports, in the same order.
func (s *site) serveBatch(x exchange, _ string) {
	admission, ok := s.enterUncounted(x)
	if !ok {
		return
	}
	q, err := s.parseQuestion(x.request.URL.RawQuery, admission)
	var inputs []string
	if err == nil {
		inputs, err = readBatch(x)
	}
	if err == nil {
		err = s.checkBatchLabel(q, inputs)
	}
	switch {
	case errors.Is(err, errTooMany):
		s.failLookup(x, http.StatusRequestEntityTooLarge, err)
		return
	case err != nil:
		s.failLookup(x, http.StatusBadRequest, err)
		return
	}
	x.batch = inputs
	admission, ok = s.enter(x, len(inputs))
	if !ok {
		return
	}
	// Each report is sent when it is made, so that a client who does not read ties up only one.
	// A write fails only if the client has gone, and its look-ups are counted all the same.
	x.begin(http.StatusOK, jsonType)
	_, _ = io.WriteString(x, "[")
	for i, input := range inputs {
		if i > 0 {
			_, _ = io.WriteString(x, ",")
		}
		report, status := s.lookUp(q, input)
		count(&admission, &report, status)
		x.writeReport(&report)
	}
	_, _ = io.WriteString(x, "]\n")
}

// checkBatchLabel refuses the whole list if any of its numbers would be refused for an unknown branch.
func (s *site) checkBatchLabel(q question, inputs []string) error {
	unknown := q.checkLabel()
	if unknown == nil {
		return nil
	}
	for _, input := range inputs {
		if report, status := s.lookUp(q, input); status == http.StatusBadRequest && report.Number != "" {
			return unknown
		}
	}
	return nil
}

func readBatch(x exchange) ([]string, error) {
	body, err := x.readBody(maxBody)
	if errors.As(err, new(tooLargeError)) {
		return nil, errTooMany
	}
	if err != nil {
		return nil, err
	}
	return parseBatch(body)
}

// parseBatch takes strings, and JSON numbers as they are written. Windows tools put a byte order mark first.
func parseBatch(body []byte) ([]string, error) {
	var items []json.RawMessage
	if json.Unmarshal(bytes.TrimPrefix(body, []byte("\uFEFF")), &items) != nil || items == nil {
		return nil, errNoList
	}
	if len(items) > maxBatch {
		return nil, errTooMany
	}
	inputs := make([]string, len(items))
	for i, item := range items {
		// Whatever is no string stays as its text, and gets its own report if it is no number.
		if item[0] != '"' || json.Unmarshal(item, &inputs[i]) != nil {
			inputs[i] = string(item)
		}
	}
	return inputs, nil
}
