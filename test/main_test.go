// Package test tries the built binary over real sockets, beside real peers and clients.
package test

import (
	"flag"
	"os"
	"testing"

	"github.com/dialtree/dialtree/internal/testenv"
)

// parallelTests is more than the cores, since these tests mostly wait for servers and timers.
const parallelTests = "6"

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", parallelTests) // The command line is read later, and overrides it.
	os.Exit(testenv.Main(m))
}
