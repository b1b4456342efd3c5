package control

import (
	"encoding/json"
	"io"
	"log"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/state/accepted"
	"github.com/dialtree/dialtree/internal/store"
)

// requestTimeout is how long a command may take to send its request.
const requestTimeout = 30 * time.Second

// Serve answers commands about a zone until the listener is closed.
func Serve(z *authority.Zone, kind state.Socket, listener net.Listener) {
	routes := http.NewServeMux()
	if kind == state.WriteSocket {
		routes.Handle("POST /accept", aboutTable(z.Accept))
		routes.Handle("POST /revert", aboutTable(z.Revert))
	} else {
		routes.HandleFunc("GET /status", func(w http.ResponseWriter, _ *http.Request) { reply(w, z.Report(), nil) })
		routes.HandleFunc("GET /history", func(w http.ResponseWriter, r *http.Request) { sendHistory(w, r, z) })
		routes.HandleFunc("GET /journal", func(w http.ResponseWriter, _ *http.Request) { sendJournal(w, z) })
		routes.Handle("GET /diff", aboutTable(z.DiffHeld))
		routes.HandleFunc("GET /rows", func(w http.ResponseWriter, r *http.Request) { sendRows(w, z, r.FormValue("table")) })
	}
	server := &http.Server{Handler: routes, ReadTimeout: requestTimeout, ErrorLog: log.New(io.Discard, "", 0)}
	server.SetKeepAlivesEnabled(false) // No connection outlives its request, and so none the state file.
	_ = server.Serve(listener)         // It ends when the state file closes the listener.
}

func aboutTable[T any](answer func(table string) (T, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		result, err := answer(r.FormValue("table"))
		reply(w, result, err)
	}
}

// reply sends a result as JSON, or else the error as text.
func reply[T any](w http.ResponseWriter, result T, err error) {
	if err != nil {
		http.Error(w, err.Error(), http.StatusConflict)
		return
	}
	_ = json.NewEncoder(w).Encode(result) // The command sees that the reply is cut short.
}

// sendRows lets a command compare a table with a file by itself. So the server
// never opens a file that a reader names, and needs no memory for a second table.
func sendRows(w http.ResponseWriter, z *authority.Zone, name string) {
	table, err := z.Table(name)
	if err != nil {
		http.Error(w, err.Error(), http.StatusConflict)
		return
	}
	w.Header().Set("Content-Length", strconv.FormatInt(accepted.Size(table.WriteImage), 10))
	image := store.NewImageWriter(w)
	table.WriteImage(image)
	_ = image.Flush() // The command sees that the reply is cut short.
}
