package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/resolver"
)

var lookupUsage = usage{
	synopsis: "[FLAG...] NUMBER...",
	about: `
Resolves telephone numbers in user or carrier ENUM, and prints one route a line,
best first: number, tree, order, preference, service, URI. With no NUMBER, or
with -, it reads one a line from standard input.

Exit status: 0 found, 1 not found, 2 could not ask or wrong usage.`,
	examples: `
  dialtree lookup +43 1 23456
  dialtree lookup -server 127.0.0.1:1053 -branch carrier -v +43123456
  dialtree lookup -both -branch i -service sip -json < numbers.txt`,
}

// defaultBranch is the label that -both takes without -branch.
const defaultBranch = "carrier"

type lookupCommand struct {
	*flags
	tracer
	resolver *resolver.Resolver
	labels   []string // "" is the user tree
}

func runLookup(env Env, args []string) int {
	c := lookupCommand{flags: newFlags(env, "lookup", lookupUsage)}
	server := c.String("server", "", "ask the DNS server at `HOST:PORT` (default: the system's)")
	var source netip.Addr
	c.Func("source", "ask from this `ADDRESS` of this host, to see what the client there gets", func(text string) error {
		address, err := netip.ParseAddr(text)
		if err != nil {
			return errors.New("this is not an IP address; write one such as 192.0.2.1")
		}
		source = address.Unmap()
		return nil
	})
	suffix := c.String("apex", "e164.arpa", "the `NAME` under which the trees are")
	branch := c.String("branch", "", "search the carrier tree with this `LABEL`, such as carrier or i")
	both := c.Bool("both", false, "search the user tree, then the carrier tree (default label: "+defaultBranch+")")
	var services []string
	c.Func("service", "keep only these `SERVICES`, such as sip or sip,pstn:tel", func(list string) error {
		services = append(services, strings.Split(list, ",")...)
		return nil
	})
	timeout := c.Duration("timeout", resolver.DefaultTimeout, "how long to wait for each reply")
	c.BoolVar(&c.json, "json", false, "print one JSON object a line for each number and tree")
	c.BoolVar(&c.verbose, "v", false, "show each step")
	operands, status, ok := c.parse(args)
	if !ok {
		return status
	}
	c.out = env.Stdout
	stub, err := newStub("-server", *server, *timeout, &c.tracer)
	if err == nil {
		stub.Source = source
		c.resolver, err = resolver.New(stub, *suffix, services)
	}
	if err == nil && *branch != "" {
		err = resolver.CheckLabel(*branch)
	}
	if err != nil {
		return c.usageError("%v", err)
	}
	c.labels = []string{strings.ToLower(*branch)}
	if *both {
		c.labels = []string{"", cmp.Or(c.labels[0], defaultBranch)}
	}
	return c.run(operands)
}

// newStub returns a DNS client for the server that a flag names, or for the system's.
func newStub(flagName, server string, timeout time.Duration, t *tracer) (*resolver.Stub, error) {
	if timeout <= 0 {
		return nil, fmt.Errorf("-timeout is %v; give a time such as 2s", timeout)
	}
	stub := &resolver.Stub{Timeout: timeout, Trace: t.function()}
	var err error
	if server != "" {
		server, err = resolver.ParseServer(server)
		stub.Servers = []string{server}
	} else if stub.Servers, err = resolver.SystemServers(resolver.ResolvConf); err != nil {
		err = fmt.Errorf("%w; name one with %s", err, flagName)
	}
	return stub, err
}

func (c *lookupCommand) run(operands []string) int {
	status, count := exitOK, 0
	for in := range inputs(c.env.Stdin, operands, func() {}) {
		count++
		reports := c.resolve(in)
		status = max(status, lookupStatus(reports))
		for _, report := range reports {
			if err := c.print(report); err != nil {
				c.complain("%v", err)
				return exitTrouble
			}
		}
	}
	if count == 0 {
		return c.usageError("give a number, such as +43123456")
	}
	return status
}

func (c *lookupCommand) resolve(in input) []resolver.Report {
	number, err := e164.Parse(in.text)
	if err = cmp.Or(in.err, err); err != nil {
		return []resolver.Report{resolver.NoNumber(in.text, in.place+err.Error())}
	}
	reports := make([]resolver.Report, len(c.labels))
	for i, label := range c.labels {
		result, err := c.resolver.Resolve(context.Background(), number, label)
		reports[i] = resolver.NewReport(in.text, number, label, result, err)
		reports[i].Steps = c.take()
	}
	return reports
}

// lookupStatus counts a number as found if one tree has it and every tree has answered.
func lookupStatus(reports []resolver.Report) int {
	status := exitNegative
	for _, report := range reports {
		switch report.Status {
		case resolver.StatusError:
			return exitTrouble
		case resolver.StatusFound:
			status = exitOK
		}
	}
	return status
}

func (c *lookupCommand) print(r resolver.Report) error {
	if c.json {
		return writeJSON(c.out, r)
	}
	switch {
	case r.Number == "":
		c.complain("%s", r.Reason)
	case r.Status == resolver.StatusError:
		c.complain("%s %s: could not ask: %s", r.Number, r.Tree, r.Reason)
	case r.Status == resolver.StatusNotFound:
		c.complain("%s %s: not found: %s", r.Number, r.Tree, r.Reason)
	}
	for _, warning := range r.Warnings {
		c.complain("%s %s: routes may be missing: %s", r.Number, r.Tree, warning)
	}
	for _, route := range r.Routes {
		if _, err := fmt.Fprintln(c.out, r.Number, r.Tree, route.Order, route.Preference, route.Service,
			logs.Printable(route.URI)); err != nil {
			return err
		}
	}
	return nil
}
