package test

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// TestReadmeFromTopToBottom does what a new user does: it saves each file, starts the server on each Corefile,
// and types each session into a shell. It has a network of its own, so that the ports stay as printed.
func TestReadmeFromTopToBottom(t *testing.T) {
	t.Parallel()
	for _, tool := range []string{"kamailio", "sipp", "curl"} {
		testenv.Tool(t, tool)
	}
	if !testenv.InNamespace(t) {
		return
	}
	dir := testenv.Dir(t, nil)
	fileNames := map[string]string{"csv": "routes.csv", "corefile": "Corefile", "kamailio": "kamailio.cfg"}
	stopServer := func() {}
	defer func() { stopServer() }()
	defer stopKamailio(dir)
	var typed string
	for _, block := range manualExamples(t) {
		if block.page != testenv.Repo(t, "README.md") {
			continue
		}
		if name, isFile := fileNames[block.language]; isFile {
			testenv.Must(t, daemon.ReplaceFile(filepath.Join(dir, name), block.text))
		}
		switch block.language {
		case "corefile":
			stopServer()
			cliSays(t, testenv.Run(t, dir, "check", "-strict"), 0, "2 published")
			server, err := daemon.Start(dir, testenv.Binary(t))
			testenv.Must(t, err)
			stopServer = func() { server.Stop() }
			testenv.Must(t, server.Await(testenv.Patience, func() bool {
				return strings.Contains(server.Log(), daemon.Banner)
			}))
		case "console":
			typeSession(t, dir, block.text)
			typed += block.text
		}
	}
	if !daemon.ContainsAll(typed, "dialtree lookup", "kamailio -f", "dialtree diff", "curl", "dialtree history") {
		t.Errorf("the README has lost a step:\n%s", typed)
	}
}

// typeSession runs the lines that start with "$ ", and expects the others as their output. There, … is any text.
func typeSession(t *testing.T, dir, session string) {
	t.Helper()
	var script, want string
	for line := range strings.Lines(strings.ReplaceAll(session, "\\\n", "")) {
		if command, isCommand := strings.CutPrefix(line, "$ "); isCommand {
			script += command
		} else {
			want += line
		}
	}
	path := "PATH=" + filepath.Dir(testenv.Binary(t)) + ":$PATH\n"
	result := testenv.Exec(t, dir, "", "sh", "-c", path+script)
	pattern := "(?s)^" + strings.ReplaceAll(regexp.QuoteMeta(want), "…", ".*") + "$"
	if !regexp.MustCompile(pattern).MatchString(result.Stdout) {
		t.Fatalf("%swant\n%sgot %v", script, want, result)
	}
}

// stopKamailio ends the daemon that a failed session has left behind. One that has ended has removed its file.
func stopKamailio(dir string) {
	text, _ := os.ReadFile(filepath.Join(dir, "kamailio.pid"))
	if pid, err := strconv.Atoi(strings.TrimSpace(string(text))); err == nil {
		if process, err := os.FindProcess(pid); err == nil {
			_ = process.Signal(syscall.SIGTERM)
		}
	}
}
