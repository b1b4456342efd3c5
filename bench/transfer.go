package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/miekg/dns"
)

const (
	colSeconds   = "s"
	colCPUTotal  = "CPU s"
	colSize      = "MB sent"
	colTimeRatio = "time ÷ Knot's"
)

func transfer(b *bench) error {
	data := dataset{portedZone, b.sizes[0]}
	t := b.table("AXFR of "+data.label(), colSeconds, colCPUTotal, colSize, colMemory, colTimeRatio)
	what := setup{data: data, properties: fmt.Sprintf("transfer limit %d", 2*data.size), plugins: "transfer {\nto *\n}"}
	servers, err := b.startEach(t, b.chosen(chain, knot), what)
	if err != nil {
		return err
	}
	for _, s := range servers {
		if err := s.checkTransfer(); err != nil {
			return fmt.Errorf("%s: %w", s.kind.label, err)
		}
	}
	err = b.interleave(len(servers), func(i int) error { return servers[i].timeTransfer(t.row(servers[i].kind.label)) })
	t.addRatios(colTimeRatio, colSeconds, knot.label)
	return err
}

// receiveZone passes on each message of a transfer, until all records are there.
func (s *server) receiveZone(each func(message []byte) error) error {
	conn, err := dns.Dial("tcp", s.address)
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := conn.WriteMsg(new(dns.Msg).SetAxfr(origin)); err != nil {
		return err
	}
	buffer := make([]byte, dns.MaxMsgSize)
	for missing := s.data.size + 3; missing > 0; missing -= int(binary.BigEndian.Uint16(buffer[6:])) { // NS, and SOA twice
		_ = conn.SetReadDeadline(time.Now().Add(time.Minute)) // Read reports a closed socket
		length, err := conn.Read(buffer)
		if err != nil {
			return fmt.Errorf("%d records before the end of the transfer: %w", missing, err)
		}
		if length < dnsHeader || buffer[3]&0xf != dns.RcodeSuccess {
			return fmt.Errorf("the transfer was refused: %q", buffer[:length])
		}
		if err := each(buffer[:length]); err != nil {
			return err
		}
	}
	return nil
}

// timeTransfer parses nothing, or the client would be the slower end.
func (s *server) timeTransfer(r *row) error {
	octets, before, began := 0, s.cpuTime(), time.Now()
	if err := s.receiveZone(func(message []byte) error { octets += len(message); return nil }); err != nil {
		return err
	}
	r.add(colSeconds, time.Since(began).Seconds())
	r.add(colCPUTotal, (s.cpuTime() - before).Seconds())
	r.add(colSize, float64(octets)/1e6)
	r.add(colMemory, s.memory())
	return nil
}

// checkTransfer compares a transfer with the dataset, by a sum that ignores the order.
func (s *server) checkTransfer() error {
	var difference uint64
	for i := range s.data.size {
		difference += xxhash.Sum64(s.data.appendRuleEnd([]byte(domainOf(i)), i))
	}
	err := s.receiveZone(func(message []byte) error {
		var parsed dns.Msg
		err := parsed.Unpack(message)
		for _, rr := range parsed.Answer {
			if rule, ok := rr.(*dns.NAPTR); ok {
				difference -= xxhash.Sum64String(rule.Hdr.Name + rule.Regexp)
			}
		}
		return err
	})
	if err == nil && difference != 0 {
		err = errors.New("the transfer differs from the zone")
	}
	return err
}
