package takeover

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

var events []string

// The directive `probe NAME [FAULT]` notes each stage, and fails in the one that FAULT names.
func init() {
	if err := dnsserver.SetDirectives(append(slices.Clone(dnsserver.Directives), "probe")); err != nil {
		panic(err)
	}
	plugin.Register("probe", func(c *caddy.Controller) error {
		c.Next()
		args := c.RemainingArgs()
		note := func(stage string) func() { return func() { events = append(events, stage+" "+args[0]) } }
		failIn := func(stage string) func() error {
			return func() error {
				if args[len(args)-1] == stage {
					return errors.New(stage)
				}
				return nil
			}
		}
		coredns.Bind(c, coredns.Hooks{Prepare: func() error {
			note("prepare")()
			return failIn("prepare")()
		}, Commit: note("commit"), Release: note("release")})
		c.OnStartup(failIn("startup"))
		c.OnShutdown(failIn("shutdown"))
		return nil
	})
}

func TestStagesAcrossReloads(t *testing.T) {
	port := testenv.Port(t)
	input := func(args string) caddy.Input {
		text := fmt.Appendf(nil, "a.:%d {\nbind 127.0.0.1\nprobe %s\n}", port, args)
		return caddy.CaddyfileInput{ServerTypeName: serverType, Contents: text}
	}
	events = nil
	running, err := caddy.Start(input("a"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = caddy.Stop() })
	for _, step := range [][2]string{
		{"b prepare", "prepare a, commit a, prepare b, release b"},
		{"c startup", "prepare c, release c"},
		{"d shutdown", "prepare d, commit d, release a"},
		{"e", "prepare e, commit e, release d"}, // e serves, though d fails to shut down
	} {
		running, _ = running.Restart(input(step[0]))
		if got := strings.Join(events, ", "); got != step[1] {
			t.Errorf("probe %s: got %q, want %q", step[0], got, step[1])
		}
		events = nil
	}
}
