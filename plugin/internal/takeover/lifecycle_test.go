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
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

var events []string

// The directive `probe NAME [FAULT]` notes each stage, and fails in the one that FAULT names. It stands for enum,
// and `front` does the same for a plugin that claims nothing. `fragile` is a stranger's plugin.
func init() {
	directives := append(slices.Clone(dnsserver.Directives), "probe", "front", "fragile")
	if err := dnsserver.SetDirectives(directives); err != nil {
		panic(err)
	}
	plugin.Register("front", setupProbe)
	plugin.Register("probe", func(c *caddy.Controller) error { return errors.Join(Claim(c), setupProbe(c)) })
	plugin.Register("fragile", func(c *caddy.Controller) error {
		started := false
		c.OnStartup(func() error {
			started = true
			return nil
		})
		c.OnRestart(func() error {
			if !started {
				panic("fragile was never started")
			}
			return nil
		})
		return nil
	})
}

func setupProbe(c *caddy.Controller) error {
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
}

func TestStagesAcrossReloads(t *testing.T) {
	// Each step is a line for the Corefile, and the stages that follow. X and Y are each a probe or a front.
	steps := [][2]string{
		{"X a prepare", "prepare a, release a"},
		{"X b", "prepare b, commit b"},
		{"Y c prepare", "prepare c, release c"},
		{"Y d startup", "prepare d, release d"},
		{"Y e shutdown", "prepare e, commit e, release b"},
		{"X f", "prepare f, commit f, release e"}, // f serves, though e fails to shut down
		{"unknown", ""},
		{"", "release f"},
		{"Y g", "prepare g, commit g"},
	}
	for _, kinds := range [][2]string{{"front", "front"}, {"probe", "probe"}, {"front", "probe"}, {"probe", "front"}} {
		port := testenv.Port(t)
		input := func(line string) caddy.Input {
			line = strings.NewReplacer("X", kinds[0], "Y", kinds[1]).Replace(line)
			text := fmt.Appendf(nil, "a.:%d {\nbind 127.0.0.1\nfragile\n%s\n}", port, line)
			return caddy.CaddyfileInput{ServerTypeName: serverType, Contents: text}
		}
		expect := func(cause, want string) {
			if got := strings.Join(events, ", "); got != want {
				t.Errorf("%v, %s: got %q, want %q", kinds, cause, got, want)
			}
			events = nil
		}
		running, err := caddy.Start(input(""))
		testenv.Must(t, err)
		for _, step := range steps {
			testenv.At(t, fmt.Sprint("127.0.0.1:", port)).Exchange("tcp", testenv.Question("a.", dns.TypeA))
			_, _ = running.Restart(input(step[0]))
			expect(step[0], step[1])
			if len(caddy.Instances()) != 1 {
				t.Fatalf("%v, %s: %d instances are left", kinds, step[0], len(caddy.Instances()))
			}
			running = caddy.Instances()[0]
		}
		running.ShutdownCallbacks()
		expect("the shutdown", "release g")
		testenv.Must(t, running.Stop())
	}
}

func TestACorefileWithoutAClaimIsLeftAlone(t *testing.T) {
	for line, callbacks := range map[string]int{"tsig {\nsecret a. YQ==\n}": 0, "front a": 0, "probe a": 1} {
		text := fmt.Appendf(nil, "a.:%d {\nbind 127.0.0.1\n%s\n}", testenv.Port(t), line)
		running, err := caddy.Start(caddy.CaddyfileInput{ServerTypeName: serverType, Contents: text})
		testenv.Must(t, err)
		// The takeover adds beginReload and a lastServer.
		if len(running.OnRestart) != callbacks || len(running.Servers()) != 1+callbacks {
			t.Errorf("%q has %d restart callbacks and %d servers", line, len(running.OnRestart), len(running.Servers()))
		}
		testenv.Must(t, running.Stop())
		running.ShutdownCallbacks()
		events = nil
	}
}
