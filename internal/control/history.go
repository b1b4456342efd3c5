package control

import (
	"net/http"
	"net/url"
	"time"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/history"
)

// History returns the changes that have touched a number in the tree with a label, which may be empty.
func (c Client) History(number, branch string) (history.History, error) {
	return ask[history.History](c, http.MethodGet, "/history", url.Values{"number": {number}, "branch": {branch}})
}

// Past returns what was served for a number at a time.
func (c Client) Past(number, branch string, at time.Time) (history.Past, error) {
	query := url.Values{"number": {number}, "branch": {branch}, "at": {at.UTC().Format(time.RFC3339Nano)}}
	return ask[history.Past](c, http.MethodGet, "/history", query)
}

func sendHistory(w http.ResponseWriter, r *http.Request, z *authority.Zone) {
	archive, err := z.Archive()
	var q history.Question
	if err == nil {
		q, err = archive.ParseQuestion(r.FormValue("number"), r.FormValue("branch"))
	}
	var at time.Time
	if err == nil && r.Form.Has("at") {
		at, err = time.Parse(time.RFC3339Nano, r.FormValue("at"))
	}
	switch {
	case err != nil:
		reply(w, history.History{}, err)
	case r.Form.Has("at"):
		past, err := archive.At(q, at)
		reply(w, past, err)
	default:
		changes, err := archive.Changes(q)
		reply(w, changes, err)
	}
}
