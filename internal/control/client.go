package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/zone"
)

// Client asks the server that has one zone's state file.
type Client struct{ StatePath string }

// Refusal is the error of a request that has reached the server, but that it could not carry out.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// maxRefusal is the most of a refusal's text that is read.
const maxRefusal = 64 << 10

// Status returns the state of the zone and its sources.
func (c Client) Status() (authority.Report, error) {
	return ask[authority.Report](c, http.MethodGet, "/status", nil)
}

// DiffHeld returns what serving a table's held version would do.
func (c Client) DiffHeld(table string) (compare.Summary, error) {
	return ask[compare.Summary](c, http.MethodGet, "/diff", url.Values{"table": {table}})
}

// Accept has a table's held version served.
func (c Client) Accept(table string) (authority.Outcome, error) {
	return ask[authority.Outcome](c, http.MethodPost, "/accept", url.Values{"table": {table}})
}

// Revert has a table's earlier version served.
func (c Client) Revert(table string) (authority.Outcome, error) {
	return ask[authority.Outcome](c, http.MethodPost, "/revert", url.Values{"table": {table}})
}

// Rows returns the rows that are served of a table.
func (c Client) Rows(table string) (*zone.Table, error) {
	response, err := c.send(http.MethodGet, "/rows", url.Values{"table": {table}})
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	image := store.NewImageReader(response.Body, max(response.ContentLength, 0))
	rows := zone.ReadTable(image)
	if image.Finish() != nil {
		return nil, errors.New("the server's reply is cut short, or from another release; " +
			"try again with the server's program")
	}
	return rows, nil
}

func ask[T any](c Client, method, path string, query url.Values) (result T, err error) {
	response, err := c.send(method, path, query)
	if err != nil {
		return result, err
	}
	defer response.Body.Close()
	return result, json.NewDecoder(response.Body).Decode(&result)
}

// send sets no time limit, since a command may have to wait for a large table to be read.
func (c Client) send(method, path string, query url.Values) (*http.Response, error) {
	socket, right := state.ReadSocket, "read the state file"
	if method != http.MethodGet {
		socket, right = state.WriteSocket, "write the state folder"
	}
	conn, err := socket.Dial(c.StatePath)
	if errors.Is(err, fs.ErrPermission) {
		return nil, fmt.Errorf("%s: %w; run this as a user who may %s", c.StatePath, fs.ErrPermission, right)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: no running server has this state file; start it, or run this in its working directory",
			c.StatePath)
	}
	transport := &http.Transport{
		DialContext:       func(context.Context, string, string) (net.Conn, error) { return conn, nil },
		DisableKeepAlives: true,
	}
	target := &url.URL{Scheme: "http", Host: "dialtree", Path: path, RawQuery: query.Encode()}
	response, err := transport.RoundTrip(&http.Request{Method: method, URL: target, Header: http.Header{}})
	if err != nil || response.StatusCode == http.StatusOK {
		return response, err
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(io.LimitReader(response.Body, maxRefusal)) // A part of the reason is better than none.
	return nil, Refusal(strings.TrimSpace(string(text)))
}
