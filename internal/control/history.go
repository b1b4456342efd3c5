package control

import (
	"encoding/gob"
	"errors"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/history"
	"github.com/dialtree/dialtree/internal/journal"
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

// Journal yields the journal's files, for a user who may read the state file but not the folder beside it.
func (c Client) Journal(yield func(journal.File, error) bool) {
	response, err := c.send(http.MethodGet, "/journal", nil)
	if err != nil {
		yield(journal.File{}, err)
		return
	}
	defer response.Body.Close()
	for decoder := gob.NewDecoder(response.Body); ; {
		var file journal.File
		err := decoder.Decode(&file)
		// HTTP gives another error if the reply is cut short.
		if errors.Is(err, io.EOF) || !yield(file, err) || err != nil {
			return
		}
	}
}

func sendJournal(w http.ResponseWriter, z *authority.Zone) {
	folder, err := z.JournalFolder()
	if err != nil {
		reply(w, journal.File{}, err)
		return
	}
	encoder := gob.NewEncoder(w)
	for file, err := range journal.Files(folder) {
		if err != nil || encoder.Encode(file) != nil {
			panic(http.ErrAbortHandler) // This is net/http's way to cut a reply short.
		}
	}
}
