package enumweb

import (
	"math"
	"net/http"
	"net/netip"
	"os"
	"time"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/version"
)

// A blockStatus is the state of all that the server block serves.
type blockStatus struct {
	Stale   bool               `json:"stale"` // set if any zone or file is stale
	Zones   []authority.Report `json:"zones"`
	Files   []fileStatus       `json:"files"`
	Clients []clientStatus     `json:"clients"`

	Server        serverStatus     `json:"server"`
	Strangers     []strangerStatus `json:"strangers"`
	SampleSeconds int              `json:"sampleSeconds"`
}

type serverStatus struct {
	Host          string `json:"host"`
	Version       string `json:"version"`
	UptimeSeconds int    `json:"uptimeSeconds"`
}

type strangerStatus struct {
	Address   netip.Addr `json:"address"`
	PerSecond float64    `json:"perSecond"`
}

const maxStrangers = 10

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

	Access           string                       `json:"access"`
	PerSecond        map[clients.Protocol]float64 `json:"perSecond"`
	LimitedPerSecond float64                      `json:"limitedPerSecond"`
	History          []float64                    `json:"history"`
}

func (s *site) serveStatus(x exchange, _ string) {
	now := clients.Now()
	host, _ := os.Hostname() // The page does without a name that cannot be had.
	status := blockStatus{
		Zones: s.block.Reports(), Files: []fileStatus{}, Clients: []clientStatus{}, Strangers: []strangerStatus{},
		Server:        serverStatus{Host: host, Version: version.Number, UptimeSeconds: int(now.Seconds())},
		SampleSeconds: int(clients.SampleInterval.Seconds()),
	}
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
	for _, client := range s.block.Gate().Status(now) {
		status.Clients = append(status.Clients, clientStatusOf(client))
	}
	for _, stranger := range s.block.Gate().BusiestStrangers(maxStrangers, now) {
		status.Strangers = append(status.Strangers, strangerStatus{stranger.Address, rounded(stranger.Rate)})
	}
	writeJSON(x, http.StatusOK, jsonType, status)
}

func clientStatusOf(client clients.Status) clientStatus {
	status := clientStatus{
		Name: client.Name, Rate: client.Rate, Counts: map[string]uint64{}, Access: accessNames[client.Verdict],
		PerSecond: map[clients.Protocol]float64{}, LimitedPerSecond: rounded(client.Traffic.Limited),
		History: []float64{},
	}
	for outcome, name := range clients.Outcomes {
		status.Counts[name] = client.Counts[outcome]
	}
	for i, protocol := range clients.Protocols {
		if rate := client.Traffic.ByProtocol[i]; rate > 0 {
			status.PerSecond[protocol] = rounded(rate)
		}
	}
	for _, rate := range client.Traffic.History {
		status.History = append(status.History, rounded(float64(rate)))
	}
	return status
}

// rounded keeps one decimal of a rate, which shows a single look-up in ten seconds.
func rounded(rate float64) float64 { return math.Round(rate*10) / 10 }
