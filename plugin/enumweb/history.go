package enumweb

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/history"
)

// singleParameters reads a query string that may have each of the known parameters once.
func singleParameters(x exchange, known ...string) (url.Values, error) {
	parameters, err := url.ParseQuery(x.request.URL.RawQuery)
	if err != nil {
		return nil, fmt.Errorf("the query string is faulty: %w", err)
	}
	for name, values := range parameters {
		if !slices.Contains(known, name) {
			return nil, fmt.Errorf("there is no parameter %.60q; use %s", name, strings.Join(known, " or "))
		}
		if len(values) > 1 {
			return nil, fmt.Errorf("the parameter %.60q is given twice; keep one", name)
		}
	}
	return parameters, nil
}

func (s *site) serveHistory(x exchange, input string) {
	archive := s.block.Archive(s.resolver)
	parameters, err := singleParameters(x, "branch", "at")
	var q history.Question
	if err == nil {
		q, err = archive.ParseQuestion(input, parameters.Get("branch"))
	}
	var at time.Time
	if err == nil && parameters.Has("at") {
		at, err = history.ParseTime(parameters.Get("at"), time.Now(), time.UTC)
	}
	switch {
	case err != nil:
		x.fail(http.StatusBadRequest, err.Error())
	case parameters.Has("at"):
		past, err := archive.At(q, at)
		writeFromJournal(x, past.Report, past.Reaches, err)
	default:
		changes, err := archive.Changes(q)
		writeFromJournal(x, changes, changes.Reaches, err)
	}
}

func writeFromJournal[T any](x exchange, value T, reaches time.Time, cannotTell error) {
	if cannotTell != nil {
		x.fail(http.StatusUnprocessableEntity, cannotTell.Error())
		return
	}
	x.Header().Set("Journal-Reaches", reaches.Format(time.RFC3339Nano))
	writeJSON(x, http.StatusOK, jsonType, value)
}

func (s *site) serveUpdates(x exchange, _ string) {
	parameters, err := singleParameters(x, "prefix", "after")
	numbers := make(map[string]e164.Number)
	for name := range parameters {
		// In a query string, a plus stands for a space.
		if text := strings.TrimLeft(parameters.Get(name), " +"); text != "" && err == nil {
			numbers[name], err = e164.Parse("+" + text)
		}
	}
	if err != nil {
		x.fail(http.StatusBadRequest, err.Error())
		return
	}
	writeJSON(x, http.StatusOK, jsonType, s.block.Archive(s.resolver).Updates(numbers["prefix"], numbers["after"]))
}
