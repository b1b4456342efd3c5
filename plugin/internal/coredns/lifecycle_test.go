package coredns

import (
	"errors"
	"strings"
	"testing"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"
)

// idle is a server type with no servers.
type idle struct{}

func (idle) InspectServerBlocks(_ string, blocks []caddyfile.ServerBlock) ([]caddyfile.ServerBlock, error) {
	return blocks, nil
}

func (idle) MakeServers() ([]caddy.Server, error) { return nil, nil }

var events []string

// The directive `probe NAME [FAULT]` notes each stage, and fails in the one that FAULT names.
func init() {
	caddy.RegisterServerType("idle", caddy.ServerType{
		Directives: func() []string { return []string{"probe"} },
		NewContext: func(*caddy.Instance) caddy.Context { return idle{} },
	})
	caddy.RegisterPlugin("probe", caddy.Plugin{ServerType: "idle", Action: func(c *caddy.Controller) error {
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
		Bind(c, Hooks{Prepare: func() error {
			note("prepare")()
			return failIn("prepare")()
		}, Commit: note("commit"), Release: note("release")})
		c.OnStartup(failIn("startup"))
		c.OnShutdown(failIn("shutdown"))
		return nil
	}})
}

func TestStagesAcrossReloads(t *testing.T) {
	input := func(args string) caddy.Input {
		return caddy.CaddyfileInput{ServerTypeName: "idle", Contents: []byte("block {\nprobe " + args + "\n}")}
	}
	events = nil
	running, err := caddy.Start(input("a"))
	if err != nil {
		t.Fatal(err)
	}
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
