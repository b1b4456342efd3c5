package main

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const (
	colRows     = "rows/s"
	colRowsGain = "÷ updates"

	writeToken = "for the benchmark only"
	listLength = 1000

	writtenTable = "numbers state:ported {\nwrite orders +43\n" + tableRule + "\n}"
)

func webWithToken(address string) string {
	return fmt.Sprintf("enumweb %s {\ntoken orders %x\n}", address, sha256.Sum256([]byte(writeToken)))
}

// writes ports random numbers by RFC 2136, by single HTTP writes, and by lists, each on a server of its own.
func writes(b *bench) error {
	data := dataset{portedTable, b.sizes[len(b.sizes)-1]}
	t := b.table(fmt.Sprintf("Durable changes from %d clients, over %s", updateClients, data.label()), colRows,
		colRowsGain)
	updated, err := b.start(withUpdates(setup{kind: fastpath, data: data}))
	if err != nil {
		return err
	}
	runs := []func() error{func() error {
		r := new(table).row("updates")
		err := b.updateRun(r, updated)
		t.row("RFC 2136 updates").add(colRows, r.median(colUpdates))
		return err
	}}
	for _, length := range []int{1, listLength} {
		port, err := daemon.FreePort()
		if err != nil {
			return err
		}
		s, err := b.start(setup{
			kind: fastpath, data: data,
			properties: "state state\n" + writtenTable,
			plugins:    webWithToken(daemon.Loopback(port)),
		})
		if err != nil {
			return err
		}
		label := map[int]string{1: "single writes", listLength: "lists of 1,000"}[length]
		runs = append(runs, func() error { return b.writeRun(t.row(label), s, daemon.Loopback(port), length) })
	}
	err = b.interleave(len(runs), func(i int) error { return runs[i]() })
	t.addRatios(colRowsGain, colRows, "RFC 2136 updates")
	return err
}

func (b *bench) writeRun(r *row, s *server, address string, length int) error {
	var clients sync.WaitGroup
	var done atomic.Int64
	failures := make([]error, updateClients)
	began := time.Now()
	for client := range updateClients {
		clients.Go(func() {
			more := func() bool { done.Add(int64(length)); return time.Since(began) < b.seconds }
			failures[client] = s.writeNumbers(address, client, length, more)
		})
	}
	clients.Wait()
	r.add(colRows, float64(done.Load())/time.Since(began).Seconds())
	return errors.Join(failures...)
}

// writeNumbers writes numbers that no other client does while more says so, and then checks the last.
func (s *server) writeNumbers(address string, client, length int, more func() bool) error {
	transport := new(http.Transport)
	defer transport.CloseIdleConnections()
	own := s.data.size / updateClients
	for {
		// Neighbouring indexes are numbers that lie far apart.
		first, carrier := rand.IntN(own-length+1), fmt.Sprint("-w", rand.IntN(carriers))
		digits := digitsOf(first*updateClients + client)
		method, path := http.MethodPut, "/rows/"+string(digits[:])
		body := fmt.Appendf(nil, `{"carrier":%q}`, carrier)
		if length > 1 {
			method, path, body = http.MethodPost, "/changes", nil
			for i := range length {
				body = fmt.Appendf(body, `,{"key":"%s","columns":{"carrier":%q}}`, digitsOf((first+i)*updateClients+client),
					carrier)
			}
			body[0], body = '[', append(body, ']')
		}
		if err := sendWrite(transport, method, "http://"+address+"/v1/tables/ported"+path, body); err != nil {
			return err
		}
		if more() {
			continue
		}
		if name := domainOf(first*updateClients + client); !s.answers(name, "@carrier"+carrier+".") {
			return fmt.Errorf("the acknowledged write of %s is not served", name)
		}
		return nil
	}
}

func sendWrite(transport *http.Transport, method, url string, body []byte) error {
	request, err := http.NewRequest(method, url, bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer "+writeToken)
	response, err := transport.RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("a write got %s: %s", response.Status, reply)
	}
	return err
}
