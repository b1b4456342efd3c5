package daemon

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// Banner is in the log of a dialtree that has bound all its sockets.
const Banner = "CoreDNS-"

// ModuleRoot returns the folder that holds go.mod, at or above the working directory.
func ModuleRoot() (string, error) {
	dir, err := os.Getwd()
	if err != nil {
		return "", err
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir, nil
		}
	}
	return "", fmt.Errorf("no go.mod above the working directory: run this inside the checkout")
}

// Build compiles dialtree into dir and returns the program's path. If
// DIALTREE_BINARY is set, it returns that instead.
func Build(dir string, flags ...string) (string, error) {
	if given := os.Getenv("DIALTREE_BINARY"); given != "" {
		return filepath.Abs(given)
	}
	root, err := ModuleRoot()
	if err != nil {
		return "", err
	}
	// With a folder as the output, go build adds the system's suffix for programs.
	args := append([]string{"build", "-buildvcs=false", "-ldflags=-w", "-o", dir + string(filepath.Separator)}, flags...)
	build := exec.Command("go", append(args, ".")...)
	build.Dir = root
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("go build: %w\n%s", err, output)
	}
	return exec.LookPath(filepath.Join(dir, "dialtree"))
}

// ReplaceFile gives path new contents in one step, creating its folder if need be.
func ReplaceFile(path, contents string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	if err := os.WriteFile(path+".new", []byte(contents), 0o644); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

// ContainsAll reports whether text contains each of parts.
func ContainsAll(text string, parts ...string) bool {
	for _, part := range parts {
		if !strings.Contains(text, part) {
			return false
		}
	}
	return true
}
