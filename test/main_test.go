// Package test tries the built binary over real sockets, beside real peers and clients.
package test

import (
	"os"
	"testing"

	"github.com/dialtree/dialtree/internal/testenv"
)

func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }
