package clients

import (
	"os/exec"
	"strings"
	"testing"
)

// A CoreDNS that has this plugin alone should not have to carry a spreadsheet library.
func TestImportsNoWorkbookReader(t *testing.T) {
	t.Parallel()
	packages, err := exec.Command("go", "list", "-deps", ".").Output()
	if err != nil {
		t.Fatal(err)
	}
	if strings.Contains(string(packages), "excelize") {
		t.Error("the plugin imports excelize; `go list -deps` shows through which package")
	}
}
