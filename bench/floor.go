package main

import (
	"log"
	"net/netip"
	"os"
	"strconv"
	"strings"

	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const (
	floorLabel = "the floor"
	// floorVariable has this program echo datagrams at an address, and do nothing else.
	floorVariable = "DIALTREE_BENCH_FLOOR"
)

// serveFloorIfAsked does not return in the process that startFloor has started.
func serveFloorIfAsked() {
	if address := os.Getenv(floorVariable); address != "" {
		log.Fatal(echoForever(netip.MustParseAddrPort(address), func() { log.Print("listening") }))
	}
}

// startFloor runs the echo on the servers' core. Go's signals for preemption would add to its cost.
func (b *bench) startFloor() (*server, error) {
	port, err := daemon.FreePort()
	if err != nil {
		return nil, err
	}
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	s := &server{address: daemon.Loopback(port)}
	s.Process, err = daemon.Start(b.dataDir, "env", floorVariable+"="+s.address, "GODEBUG=asyncpreemptoff=1", "GOGC=off",
		"taskset", "-c", strconv.Itoa(b.serverCPU), self)
	if err != nil {
		return nil, err
	}
	b.running = append(b.running, s)
	return s, s.Await(b.loadTimeout, func() bool { return strings.Contains(s.Log(), "listening") })
}
