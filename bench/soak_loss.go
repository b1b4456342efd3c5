package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"time"
)

// This file tells the kinds of loss apart. A busy machine causes the first three, and only the server the last.
const (
	colOverdue     = "answered late"
	colServerFull  = "server's socket full"
	colOwnFull     = "load's socket full"
	colUnexplained = "unexplained"

	colServerPause = "longest wait ms"
	colOwnPause    = "load's longest pause ms"
)

// soakDrain is how long the replies may take once the soak has ended.
const soakDrain = 30 * time.Second

// kernelDrops returns how many datagrams the kernel has dropped at the open UDP sockets of an address on loopback.
func kernelDrops(address string) (drops int) {
	const localField, dropsField = 1, 12
	port := fmt.Sprintf(":%04X", netip.MustParseAddrPort(address).Port())
	table, _ := os.ReadFile("/proc/net/udp") // Without it, all losses are unexplained.
	// The file is read in pieces, so a socket may be listed twice while others open.
	const inodeField = 9
	seen := make(map[string]bool)
	for line := range strings.Lines(string(table)) {
		fields := strings.Fields(line)
		if len(fields) > dropsField && strings.HasSuffix(fields[localField], port) && !seen[fields[inodeField]] {
			seen[fields[inodeField]] = true
			count, _ := strconv.Atoi(fields[dropsField])
			drops += count
		}
	}
	return drops
}

// soak sends until ctx ends, and fails if a request is lost that the kernel has not dropped.
func (t traffic) soak(ctx context.Context, r *row) error {
	t.gentle = true
	f, err := t.open()
	if err != nil {
		return err
	}
	defer f.conn.Close()
	var ownPause time.Duration
	for err == nil && ctx.Err() == nil {
		began := time.Now()
		err = errors.Join(f.send(), f.receive())
		ownPause = max(ownPause, time.Since(began))
	}
	var atServer, atLoad int
	unexplained := func() int {
		atServer, atLoad = kernelDrops(t.address), kernelDrops(f.conn.LocalAddr().String())
		return max(f.lost()-f.late-atServer-atLoad, 0)
	}
	deadline := time.Now().Add(soakDrain)
	for err == nil && (unexplained() > 0 || f.inFlight > 0) && time.Now().Before(deadline) {
		err = f.receive()
	}
	missing := unexplained()
	r.add(colDone, float64(f.answered))
	r.add(colMissed, float64(f.lost()))
	r.add(colOverdue, float64(f.late))
	r.add(colServerFull, float64(atServer))
	r.add(colOwnFull, float64(atLoad))
	r.add(colUnexplained, float64(missing))
	r.add(colServerPause, float64(f.longestWait.Milliseconds()))
	r.add(colOwnPause, float64(ownPause.Milliseconds()))
	if err == nil && missing > 0 {
		err = fmt.Errorf("%d requests got no reply, although the kernel has not dropped them", missing)
	}
	return errors.Join(err, f.fault())
}

// resend repeats an exchange that has timed out, as a client would, but only if the kernel has dropped
// datagrams at the server's sockets meanwhile. Any other silence is the server's fault.
func (s *server) resend(exchange func() error) error {
	const tries = 5
	for range tries {
		before := kernelDrops(s.address)
		err := exchange()
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
		if kernelDrops(s.address) == before {
			return fmt.Errorf("no reply came, although the kernel has dropped nothing: %w", err)
		}
	}
	return fmt.Errorf("the server's socket was full %d times in a row", tries)
}
