package main

import (
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// startYardstick runs this program again on the servers' core, as a server that does no work of its own.
// The environment variable addressVariable picks which, and gives it its address.
func (b *bench) startYardstick(addressVariable string, environment ...string) (*server, error) {
	port, err := daemon.FreePort()
	if err != nil {
		return nil, err
	}
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	s := &server{address: daemon.Loopback(port)}
	command := []string{"env", addressVariable + "=" + s.address}
	command = slices.Concat(command, environment, []string{"taskset", "-c", strconv.Itoa(b.serverCPU), self})
	s.Process, err = daemon.Start(b.dataDir, command...)
	if err != nil {
		return nil, err
	}
	b.running = append(b.running, s)
	return s, s.Await(b.loadTimeout, func() bool { return strings.Contains(s.Log(), "listening") })
}
