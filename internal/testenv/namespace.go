package testenv

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const namespaceMark = "DIALTREE_IN_NAMESPACE"

// InNamespace reports whether a top-level test runs in a network namespace of its
// own, with only loopback and a resolv.conf that names 127.0.0.1. If not, it runs
// the test again in one and takes that outcome, and the caller should return.
func InNamespace(t *testing.T) bool {
	t.Helper()
	if os.Getenv(namespaceMark) == t.Name() {
		return true
	}
	resolver := filepath.Join(Dir(t, Files{"resolv.conf": "nameserver 127.0.0.1\n"}), "resolv.conf")
	enter := func(argv ...string) Result {
		argv = daemon.InNamespace(resolver, argv...)
		return Exec(t, "", "", argv[0], argv[1:]...)
	}
	if probe := enter("true"); probe.Status != 0 {
		Unavailable(t, "cannot make a network namespace: "+probe.Stderr)
	}
	self, err := os.Executable()
	Must(t, err)
	switch result := enter("env", namespaceMark+"="+t.Name(), "DIALTREE_BINARY="+Binary(t), self, "-test.v",
		"-test.run=^"+t.Name()+"$"); {
	case strings.Contains(result.Stdout, "--- SKIP: "+t.Name()+" "):
		t.Skip(result.Stdout)
	case result.Status != 0 || !strings.Contains(result.Stdout, "--- PASS: "+t.Name()+" "):
		t.Fatal(result)
	}
	return false
}
