package enumweb

import (
	"net/http"
	"time"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/clients"
)

// A blockStatus is the state of all that the server block serves.
type blockStatus struct {
	Stale   bool               `json:"stale"` // It is set if any zone or file is.
	Zones   []authority.Report `json:"zones"`
	Files   []fileStatus       `json:"files"`
	Clients []clientStatus     `json:"clients"`
}

type fileStatus struct {
	Name     string    `json:"name"`
	LastLoad time.Time `json:"lastLoad,omitzero"`
	Stale    bool      `json:"stale"`
	Cause    string    `json:"cause,omitempty"`
}

type clientStatus struct {
	Name   string            `json:"name"`
	Rate   int               `json:"rate"`
	Counts map[string]uint64 `json:"counts"`
}

func (s *site) serveStatus(x exchange, _ string) {
	status := blockStatus{Zones: s.block.Reports(), Files: []fileStatus{}, Clients: []clientStatus{}}
	for _, z := range status.Zones {
		status.Stale = status.Stale || z.Stale
	}
	for _, file := range s.block.Files() {
		health := file.Health()
		entry := fileStatus{Name: file.Name, LastLoad: health.Loaded}
		if health.Fault != nil {
			status.Stale, entry.Stale, entry.Cause = true, true, health.Fault.Error()
		}
		status.Files = append(status.Files, entry)
	}
	for _, client := range s.block.Gate().Status(clients.Now()) {
		entry := clientStatus{Name: client.Name, Rate: client.Rate, Counts: map[string]uint64{}}
		for outcome, name := range clients.Outcomes {
			entry.Counts[name] = client.Counts[outcome]
		}
		status.Clients = append(status.Clients, entry)
	}
	writeJSON(x, http.StatusOK, jsonType, status)
}
