package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/control"
)

// A serverCommand is one that talks to the running server of a Corefile.
type serverCommand struct {
	*flags
	corefile, zone *string
	asJSON         *bool
}

func newServerCommand(env Env, name string, u usage) *serverCommand {
	f := newFlags(env, name, u)
	return &serverCommand{
		flags:    f,
		corefile: f.String("conf", "Corefile", "the running server's Corefile"),
		zone:     f.String("zone", "", "only this zone, by its name or its state folder"),
		asJSON:   f.Bool("json", false, "print the result as one line of JSON"),
	}
}

// readZones returns the zones of a Corefile.
func readZones(env Env, corefile string) ([]authority.Config, error) {
	text, err := os.ReadFile(corefile)
	if err != nil {
		return nil, fmt.Errorf("%w; name the Corefile with -conf FILE", err)
	}
	return control.Zones(func() error { return env.Validate(corefile, text) })
}

// zones returns the Corefile's zones that -zone lets through.
func (c *serverCommand) zones() ([]authority.Config, error) {
	zones, err := readZones(c.env, *c.corefile)
	if err != nil {
		return nil, err
	}
	zones = slices.DeleteFunc(zones, func(z authority.Config) bool {
		return *c.zone != "" && z.Origin != dns.CanonicalName(*c.zone) && z.StateDir != *c.zone
	})
	if len(zones) == 0 {
		return nil, fmt.Errorf("%s has no such zone of the enum plugin; check -conf and -zone", *c.corefile)
	}
	return zones, nil
}

func needsState(z authority.Config) error {
	return fmt.Errorf("the zone %s cannot be asked, since it has no state folder; add: state DIR", z.Origin)
}

// table returns the one table that has a name, and its zone.
func (c *serverCommand) table(name string) (z authority.Config, t authority.Table, err error) {
	zones, err := c.zones()
	if err != nil {
		return z, t, err
	}
	var names, places []string
	for _, candidate := range zones {
		for _, table := range candidate.Tables {
			names = append(names, table.Policy.Name)
			if table.Policy.Name == name {
				z, t = candidate, table
				places = append(places, fmt.Sprintf("%s (%s)", z.Origin, z.StateDir))
			}
		}
	}
	switch {
	case len(places) == 0:
		return z, t, fmt.Errorf("no table is called %q; the names are: %s", name, strings.Join(names, ", "))
	case len(places) > 1:
		return z, t, fmt.Errorf("several zones have the table %q; pick one with -zone: %s", name, strings.Join(places, ", "))
	case z.StateDir == "":
		return z, t, needsState(z)
	}
	return z, t, nil
}

func clientOf(z authority.Config) control.Client { return control.Client{StatePath: z.StatePath()} }

// failed reports err, and returns its exit status.
func (c *serverCommand) failed(err error) int {
	c.complain("%v", err)
	if errors.As(err, new(control.Refusal)) {
		return exitNegative
	}
	return exitTrouble
}

// printResult writes a result as JSON if -json asks for that, and else as describe does.
func printResult[T any](c *serverCommand, result T, describe func(*strings.Builder, T)) int {
	var err error
	if *c.asJSON {
		err = writeJSON(c.env.Stdout, result)
	} else {
		var out strings.Builder
		describe(&out, result)
		_, err = io.WriteString(c.env.Stdout, out.String())
	}
	if err != nil {
		return c.failed(err)
	}
	return exitOK
}
