package test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// TestReadmeCommands has a network of its own, so that the example's ports are free.
func TestReadmeCommands(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	readme := testenv.Read(t, testenv.Repo(t, "README.md"))
	argv := func(command string) []string {
		if arguments, ours := strings.CutPrefix(command, "go run . "); ours {
			return append([]string{testenv.Binary(t)}, strings.Fields(arguments)...)
		}
		return strings.Fields(command)
	}
	block := func(language string) string {
		found := regexp.MustCompile("(?s)```" + language + "\n(.*?)```").FindStringSubmatch(readme)
		if found == nil {
			t.Fatalf("the README has no %s block", language)
		}
		return found[1]
	}
	server, err := daemon.Start(testenv.Repo(t), argv(block("sh"))...)
	testenv.Must(t, err)
	defer server.Stop()
	if err := server.Await(testenv.Patience, func() bool {
		return strings.Contains(server.Log(), "CoreDNS-")
	}); err != nil {
		t.Fatalf("%v:\n%s", err, server.Log())
	}
	steps := strings.Split(block("console"), "$ ")[1:]
	if len(steps) < 2 {
		t.Errorf("found only %d commands", len(steps))
	}
	for _, step := range steps {
		command, want, _ := strings.Cut(step, "\n")
		words := argv(command)
		if result := testenv.Exec(t, testenv.Repo(t), "", words[0], words[1:]...); result.Status != 0 ||
			result.Stdout != want {
			t.Errorf("%s: want\n%sgot %v", command, want, result)
		}
	}
}
