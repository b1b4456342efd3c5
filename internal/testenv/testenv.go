// Package testenv gives tests the real things that they run against: the built
// binary, other name servers, tools, and the shared specifications and data.
package testenv

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// Patience bounds every wait. It is long so that a busy machine fails no test.
const Patience = 60 * time.Second

// Unavailable skips the test for want of something, or fails it under CI=true.
func Unavailable(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

// Tool returns the path of an installed program, or calls Unavailable.
func Tool(t testing.TB, name string) string {
	t.Helper()
	path, err := daemon.LookPath(name)
	if err != nil {
		Unavailable(t, err.Error())
	}
	return path
}

// Shared returns a path in the folder that DIALTREE_SHARED names, or calls Unavailable.
func Shared(t testing.TB, elements ...string) string {
	t.Helper()
	dir := os.Getenv("DIALTREE_SHARED")
	if dir == "" {
		Unavailable(t, "DIALTREE_SHARED does not name the folder of schemas and data")
	}
	path := filepath.Join(dir, filepath.Join(elements...))
	_, err := os.Stat(path)
	Must(t, err)
	return path
}

// Long skips a test that takes seconds, if go test was given -short.
func Long(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("it takes too long for -short")
	}
}

// Repo returns a path in the checkout.
func Repo(t testing.TB, elements ...string) string {
	t.Helper()
	root, err := daemon.ModuleRoot()
	Must(t, err)
	return filepath.Join(root, filepath.Join(elements...))
}

// Must ends the test if err is set.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Port returns a loopback port that is this test's alone.
func Port(t testing.TB) int {
	t.Helper()
	port, err := daemon.FreePort()
	Must(t, err)
	return port
}

// Eventually retries check until it returns nil, and ends the test with its last error after Patience.
func Eventually(t testing.TB, check func() error) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for err := check(); err != nil; err = check() {
		if time.Now().After(deadline) {
			t.Fatalf("after %v: %v", Patience, err)
		}
		time.Sleep(25 * time.Millisecond)
	}
}

// Files maps paths, relative to some folder, to contents.
type Files map[string]string

// Dir returns a temporary folder that holds files. Its path is short, as a
// Unix socket's must be.
func Dir(t testing.TB, files Files) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "dialtree")
	Must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	for name, contents := range files {
		Must(t, daemon.ReplaceFile(filepath.Join(dir, name), contents))
	}
	return dir
}

// Read returns the contents of a file.
func Read(t testing.TB, path string) string {
	t.Helper()
	contents, err := os.ReadFile(path)
	Must(t, err)
	return string(contents)
}

var binaryDir string

// Main runs a package's tests. A package that uses Binary calls it from TestMain.
func Main(m *testing.M) int {
	var err error
	if binaryDir, err = os.MkdirTemp("", "dialtree-bin"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	defer os.RemoveAll(binaryDir)
	return m.Run()
}

// Binary returns the path of dialtree, built once a run, with -race if the tests were.
// Under -short it skips the test.
func Binary(t testing.TB) string {
	t.Helper()
	Long(t)
	if binaryDir == "" {
		t.Fatal("TestMain must call testenv.Main")
	}
	path, err := buildOnce()
	Must(t, err)
	return path
}

var buildOnce = sync.OnceValues(func() (string, error) {
	if err := noteSources(); err != nil {
		return "", err
	}
	if UnderRaceDetector() {
		return daemon.Build(binaryDir, "-race")
	}
	return daemon.Build(binaryDir)
})

// UnderRaceDetector reports whether go test was given -race.
func UnderRaceDetector() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// noteSources looks at each source file, because go test reuses a result until
// a file that the test process itself has looked at changes.
func noteSources() error {
	root, err := daemon.ModuleRoot()
	if err != nil {
		return err
	}
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
		case entry.Name() == ".git" && entry.IsDir():
			return filepath.SkipDir
		case strings.HasSuffix(path, ".go") || entry.Name() == "go.mod":
			_, err = os.Stat(path)
		}
		return err
	})
}

// Result is what a finished command left.
type Result struct {
	Stdout, Stderr string
	Status         int
}

// String shows all of the result, for a test's failure message.
func (r Result) String() string {
	return fmt.Sprintf("status %d\n%s%s", r.Status, r.Stdout, r.Stderr)
}

// Run runs dialtree in dir until it ends.
func Run(t testing.TB, dir string, args ...string) Result {
	t.Helper()
	return Exec(t, dir, "", Binary(t), args...)
}

// Exec runs an installed program in dir until it ends, with stdin as its input.
func Exec(t testing.TB, dir, stdin, program string, args ...string) Result {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, Tool(t, program), args...)
	cmd.Dir, cmd.Stdin, cmd.Stdout, cmd.Stderr = dir, strings.NewReader(stdin), &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState == nil || ctx.Err() != nil {
		t.Fatalf("%s %q: %v\n%s%s", program, args, err, &stdout, &stderr)
	}
	checkRaces(t, stderr.String())
	return Result{Stdout: stdout.String(), Stderr: stderr.String(), Status: cmd.ProcessState.ExitCode()}
}

func checkRaces(t testing.TB, log string) {
	t.Helper()
	for _, report := range daemon.Races(log) {
		t.Errorf("the race detector reported:\n%s", report)
	}
}
