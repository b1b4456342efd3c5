package test

import (
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/testenv"
)

func TestSystemdUnitVerifies(t *testing.T) {
	t.Parallel()
	// The verifier wants the program to exist.
	unit := strings.ReplaceAll(testenv.Read(t, testenv.Repo(t, "deploy", "dialtree.service")), "/usr/local/bin/dialtree",
		testenv.Binary(t))
	dir := testenv.Dir(t, testenv.Files{"dialtree.service": unit})
	result := testenv.Exec(t, dir, "", "systemd-analyze", "verify", "./dialtree.service")
	if result.Status != 0 || strings.Contains(result.Stderr, "dialtree.service") {
		t.Error(result)
	}
}

func TestDeployedCorefileIsClean(t *testing.T) {
	t.Parallel()
	corefile := strings.ReplaceAll(testenv.Read(t, testenv.Repo(t, "deploy", "Corefile")), "/etc/dialtree",
		testenv.Repo(t))
	if result := testenv.Run(t, testenv.Dir(t, testenv.Files{"Corefile": corefile}), "check"); result.Status != 0 {
		t.Error(result)
	}
}
