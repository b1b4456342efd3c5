package daemon

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// Get fetches a page on a connection of its own, so that none is left to count as a leak.
func Get(address, path string) (status int, body string, err error) {
	client := http.Client{Timeout: 30 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get("http://" + address + path)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return response.StatusCode, string(text), err
}

// Metrics maps each series, written as Prometheus exposes it, to its value.
type Metrics map[string]float64

// Scrape reads the metrics at address.
func Scrape(address string) (Metrics, error) {
	_, body, err := Get(address, "/metrics")
	if err != nil {
		return nil, err
	}
	metrics := Metrics{}
	for line := range strings.SplitSeq(body, "\n") {
		space := strings.LastIndexByte(line, ' ')
		if space < 0 || line[0] == '#' {
			continue
		}
		if metrics[line[:space]], err = strconv.ParseFloat(line[space+1:], 64); err != nil {
			return nil, fmt.Errorf("metric %q: %w", line, err)
		}
	}
	return metrics, nil
}

// Sum adds up the series of a metric that have every one of labels, such as `zone="e164.arpa."`.
func (m Metrics) Sum(name string, labels ...string) float64 {
	total := 0.0
	for series, value := range m {
		if family, rest, _ := strings.Cut(series, "{"); family == name && ContainsAll(rest, labels...) {
			total += value
		}
	}
	return total
}
