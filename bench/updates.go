package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
)

const (
	colUpdates   = "updates/s"
	colUpdateCPU = "CPU µs/update"
	colSyncs     = "the disk's fsyncs/s"

	updateClients = 32
	keyName       = "carrier."
	keySecret     = "a2V5IGZvciB0aGUgYmVuY2htYXJrIG9ubHk="
)

func withUpdates(what setup) setup {
	what.properties += "\nstate state\nupdate " + keyName + " +43"
	what.plugins += "\ntsig {\nsecret " + keyName + " " + keySecret + "\n}"
	return what
}

// updates has each client port random numbers, one after another.
func updates(b *bench) error {
	t := b.table(fmt.Sprintf("Signed, durable updates from %d clients", updateClients), colUpdates, colUpdateCPU,
		colGrowth, colSyncs)
	servers, err := b.startSizes(t, withUpdates(setup{kind: chain, data: dataset{form: portedTable}}))
	if err != nil {
		return err
	}
	err = b.interleave(len(servers), func(i int) error {
		r := t.row(servers[i].data.label())
		return errors.Join(b.updateRun(r, servers[i]), measureSyncs(r, servers[i].dir))
	})
	t.addRatios(colGrowth, colUpdateCPU, t.Rows[0].Label)
	return err
}

func (b *bench) updateRun(r *row, s *server) error {
	var clients sync.WaitGroup
	var done atomic.Int64
	failures := make([]error, updateClients)
	before, began := s.cpuTime(), time.Now()
	for client := range updateClients {
		clients.Go(func() {
			failures[client] = s.portNumbers(client, func() bool { done.Add(1); return time.Since(began) < b.seconds })
		})
	}
	clients.Wait()
	r.add(colUpdates, float64(done.Load())/time.Since(began).Seconds())
	r.add(colUpdateCPU, float64((s.cpuTime()-before).Microseconds())/float64(done.Load()))
	return errors.Join(failures...)
}

// portNumbers updates numbers that no other client does while more says so, and then checks the last.
func (s *server) portNumbers(client int, more func() bool) error {
	socket, err := net.Dial("udp", s.address)
	if err != nil {
		return err
	}
	defer socket.Close()
	for {
		name := domainOf(rand.IntN(s.data.size/updateClients)*updateClients + client)
		host := fmt.Sprintf("ported%d.example.net", rand.Uint32())
		if err := port(socket, name, host); err != nil {
			return err
		}
		if more() {
			continue
		}
		if !s.answers(name, host) {
			return fmt.Errorf("the acknowledged update of %s is not served", name)
		}
		return nil
	}
}

// port replaces the rules of name by one that leads to host.
func port(socket net.Conn, name, host string) error {
	rule := []dns.RR{&dns.NAPTR{
		Hdr:   dns.RR_Header{Name: name, Rrtype: dns.TypeNAPTR, Class: dns.ClassINET, Ttl: 60},
		Order: 100, Preference: 10, Flags: "u", Service: "E2U+sip", Regexp: `!^(.*)$!sip:\\1@` + host + "!", Replacement: ".",
	}}
	update := new(dns.Msg).SetUpdate(origin)
	update.RemoveRRset(rule)
	update.Insert(rule)
	update.SetTsig(keyName, dns.HmacSHA256, 300, time.Now().Unix())
	client := dns.Client{Timeout: 10 * time.Second, TsigSecret: map[string]string{keyName: keySecret}}
	// A dns.Conn would chain this signature to that of its last message.
	reply, _, err := client.ExchangeWithConn(update, &dns.Conn{Conn: socket})
	if err == nil && reply.Rcode != dns.RcodeSuccess {
		err = fmt.Errorf("the update of %s got %s", name, dns.RcodeToString[reply.Rcode])
	}
	return err
}

// measureSyncs gives the disk's own pace, which bounds that of updates.
func measureSyncs(r *row, dir string) error {
	file, err := os.CreateTemp(dir, "sync")
	if err != nil {
		return err
	}
	defer file.Close()
	const count = 50
	began := time.Now()
	for range count {
		if _, err := file.WriteAt(make([]byte, 4096), 0); err != nil {
			return err
		}
		if err := file.Sync(); err != nil {
			return err
		}
	}
	r.add(colSyncs, count/time.Since(began).Seconds())
	return nil
}
