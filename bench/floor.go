package main

import (
	"log"
	"net/netip"
	"os"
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
	return b.startYardstick(floorVariable, "GODEBUG=asyncpreemptoff=1", "GOGC=off")
}
