package enumweb

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load/written"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file serves the rows of tables that are written over HTTP.

const (
	tablesPath = "/v1/tables/"
	// maxPage is the most rows of one page, and the default.
	maxPage = 1000
)

// A tableRequest is a request whose token is known.
type tableRequest struct {
	exchange
	// tables has the table that the path names in each zone of the block, since one directive may serve several.
	tables authority.WrittenTables
}

// A tableRoute serves one method of one kind of path. It returns a *written.Refusal, or sends the reply.
type tableRoute func(r tableRequest, key string) error

var (
	rowRoutes = map[string]tableRoute{
		http.MethodGet: tableRequest.getRow, http.MethodPut: tableRequest.putRow, http.MethodDelete: tableRequest.deleteRow,
	}
	listRoutes    = map[string]tableRoute{http.MethodGet: tableRequest.listRows}
	changesRoutes = map[string]tableRoute{http.MethodPost: tableRequest.postChanges}
)

// sameOrigin refuses a browser's write for a page of another origin, also if a proxy in between adds the token.
var sameOrigin = http.NewCrossOriginProtection()

// cutTablePath returns nil routes for a path that is none of ours.
func cutTablePath(path string) (name, key string, routes map[string]tableRoute) {
	name, rest, _ := strings.Cut(path, "/")
	name = strings.TrimPrefix(name, "state:")
	switch key, isRow := strings.CutPrefix(rest, "rows/"); {
	case isRow && key != "":
		return name, key, rowRoutes
	case isRow || rest == "rows":
		return name, "", listRoutes
	case rest == "changes":
		return name, "", changesRoutes
	}
	return "", "", nil
}

func (s *site) serveTables(x exchange, path string) {
	if _, ok := s.enter(x, 1); !ok {
		return
	}
	token, ok := s.authenticate(x)
	if !ok {
		return
	}
	name, key, routes := cutTablePath(path)
	serve := routes[strings.Replace(x.request.Method, http.MethodHead, http.MethodGet, 1)]
	r := tableRequest{exchange: x, tables: s.block.WrittenTables(name, token)}
	switch {
	case routes == nil:
		s.refuse(x, token, http.StatusNotFound,
			"use /v1/tables/NAME/rows, /v1/tables/NAME/rows/KEY or /v1/tables/NAME/changes")
	case serve == nil:
		allowed := strings.Replace(strings.Join(slices.Sorted(maps.Keys(routes)), ", "), "GET", "GET, HEAD", 1)
		x.Header().Set("Allow", allowed)
		s.refuse(x, token, http.StatusMethodNotAllowed, "use "+allowed)
	case sameOrigin.Check(x.request) != nil:
		s.refuse(x, token, http.StatusForbidden, "a web page of another origin may not write")
	case len(r.tables) == 0:
		s.refuse(x, token, http.StatusNotFound, fmt.Sprintf("no table with a `write` line is called %.80q", name))
	default:
		if err := serve(r, key); err != nil {
			s.refuse(x, token, x.statusOf(err), err.Error())
		}
	}
}

// statusOf also sets the headers that go with the status.
func (x exchange) statusOf(err error) int {
	refusal, ok := errors.AsType[*written.Refusal](err)
	switch {
	case !ok:
		return http.StatusRequestEntityTooLarge
	case refusal.Cause == written.Forbidden:
		x.Header().Set("WWW-Authenticate", `Bearer realm="dialtree", error="insufficient_scope"`)
		return http.StatusForbidden
	case refusal.Cause == written.NotFound:
		return http.StatusNotFound
	case refusal.Cause == written.PreconditionFailed:
		return http.StatusPreconditionFailed
	case refusal.Cause == written.Unavailable:
		x.Header().Set("Retry-After", "1")
		return http.StatusServiceUnavailable
	}
	return http.StatusBadRequest
}

// Strangers can cause refusals, and must not keep those of known tokens out of the log.
var strangerLines, tokenLines logs.Throttle

// refuse logs a rejected request, and sends the reason. token is the token's name, or "".
func (s *site) refuse(x exchange, token string, status int, reason string) {
	throttle, who := &strangerLines, x.asker.String()
	if token != "" {
		throttle, who = &tokenLines, fmt.Sprintf("%s with the token %s", x.asker, token)
	}
	if throttle.Admit(5, time.Second) {
		// The query is left out, since some clients put a token there.
		log.Warning(logs.Printable(fmt.Sprintf("%.10s %.120s from %s gets %d: %s",
			x.request.Method, x.request.URL.Path, who, status, reason)))
	}
	x.fail(status, reason)
}

// A rowReply is a row in JSON.
type rowReply struct {
	Key     string          `json:"key"`
	Columns written.Columns `json:"columns"`
	Routes  []string        `json:"routes"`
	Time    time.Time       `json:"time,omitzero"`
	By      string          `json:"by"`
	Differs *bool           `json:"differs,omitempty"` // only in a list
}

func replyOf(row *authority.RoutedRow) rowReply {
	return rowReply{Key: written.FormatKey(row.Key), Columns: row.Columns, Routes: row.Routes(), Time: row.Time,
		By: row.By}
}

func (r tableRequest) sendRow(row *authority.RoutedRow) {
	r.Header().Set("ETag", row.ETag())
	writeJSON(r.exchange, http.StatusOK, jsonType, replyOf(row))
}

func (r tableRequest) getRow(text string) error {
	change, err := r.changeOf(text)
	if err != nil {
		return err
	}
	row, err := r.tables[r.tables.HomeOf(change.Key)].Read(r.request.Context(), change.Key)
	if err != nil {
		return err
	}
	if err := (&written.Change{Key: change.Key, IfMatch: change.IfMatch}).Check(&row.Row); err != nil {
		return err
	}
	if change.Check(&row.Row) != nil {
		r.Header().Set("ETag", row.ETag())
		r.WriteHeader(http.StatusNotModified)
		return nil //nolint:nilerr // If-None-Match has the row's tag, which is no fault in a GET.
	}
	r.sendRow(row)
	return nil
}

// changeOf returns the deletion of a key, under the request's conditions.
func (r tableRequest) changeOf(text string) (written.Change, error) {
	key, err := written.ParseKey(text)
	change := written.Change{Key: key, IfMatch: r.entityTags("If-Match"), IfNoneMatch: r.entityTags("If-None-Match")}
	for i, tag := range change.IfNoneMatch {
		change.IfNoneMatch[i] = strings.TrimPrefix(tag, "W/") // It compares weakly (RFC 9110 §13.1.2).
	}
	return change, err
}

// entityTags returns nil if the request lacks the header. None of our tags has a comma.
func (r tableRequest) entityTags(header string) (tags []string) {
	for _, value := range r.request.Header.Values(header) {
		for tag := range strings.SplitSeq(value, ",") {
			tags = append(tags, strings.TrimSpace(tag))
		}
	}
	return tags
}

func (r tableRequest) putRow(text string) error {
	change, err := r.changeOf(text)
	if err != nil {
		return err
	}
	body, err := r.readBody(maxRowBody)
	if err != nil {
		return err
	}
	if change.Columns, err = parseRowBody(body); err != nil {
		return err
	}
	rows, err := r.tables.Write(r.request.Context(), []written.Change{change})
	if err == nil {
		r.sendRow(&rows[0])
	}
	return err
}

func (r tableRequest) deleteRow(text string) error {
	change, err := r.changeOf(text)
	if err != nil {
		return err
	}
	change.MustExist = true
	if _, err = r.tables.Write(r.request.Context(), []written.Change{change}); err == nil {
		r.WriteHeader(http.StatusNoContent)
	}
	return err
}

// changesReply counts what a list has done.
type changesReply struct {
	Written int `json:"written"`
	Deleted int `json:"deleted"` // also keys that had no row
}

func (r tableRequest) postChanges(string) error {
	body, err := r.readBody(maxChangesBody)
	if err != nil {
		return err
	}
	changes, err := parseChangesBody(body)
	if err != nil {
		return err
	}
	rows, err := r.tables.Write(r.request.Context(), changes)
	if err == nil {
		writeJSON(r.exchange, http.StatusOK, jsonType, changesReply{Written: len(rows), Deleted: len(changes) - len(rows)})
	}
	return err
}

type pageReply struct {
	Rows []rowReply `json:"rows"`
	Next string     `json:"next,omitempty"` // the value of `after` for the next page
}

func (r tableRequest) listRows(string) error {
	page, err := r.parsePage()
	if err != nil {
		return err
	}
	var rows []authority.ListedRow
	var last zone.RowKey // the lowest key after which some zone has more
	for i, table := range r.tables {
		page.Admits = func(key zone.RowKey) bool { return r.tables.HomeOf(key) == i }
		found, end, err := table.List(r.request.Context(), page)
		if err != nil {
			return err
		}
		rows = append(rows, found...)
		if end.First != 0 && (last.First == 0 || end.Compare(last) < 0) {
			last = end
		}
	}
	slices.SortFunc(rows, func(a, b authority.ListedRow) int { return a.Key.Compare(b.Key) })
	reply := pageReply{Rows: []rowReply{}}
	for i, row := range rows {
		if last.First != 0 && row.Key.Compare(last) > 0 {
			break
		}
		if i == page.Limit {
			last = rows[i-1].Key
			break
		}
		listed := replyOf(&row.RoutedRow)
		listed.Differs = &row.Differs
		reply.Rows = append(reply.Rows, listed)
	}
	if last.First != 0 {
		reply.Next = written.FormatKey(last)
	}
	writeJSON(r.exchange, http.StatusOK, jsonType, reply)
	return nil
}

func (r tableRequest) parsePage() (page written.Page, err error) {
	page.Limit = maxPage
	for name, values := range r.request.URL.Query() {
		// A + that is not escaped arrives as a space.
		switch value := strings.TrimSpace(values[0]); {
		case value == "":
		case name == "prefix":
			page.Prefix, err = e164.Parse(value)
		case name == "after":
			page.After, err = written.ParseKey(strings.Replace(value, ".. ", "..", 1))
		case name == "limit":
			if page.Limit, err = strconv.Atoi(value); err != nil || page.Limit < 1 || page.Limit > maxPage {
				err = fmt.Errorf("limit is a count of rows from 1 to %d", maxPage)
			}
		default:
			err = fmt.Errorf("%.40q is no parameter; use prefix, after and limit", name)
		}
		if err != nil {
			return page, written.Refuse(written.Invalid, "%v", err)
		}
	}
	return page, nil
}
