// Package corednstest runs CoreDNS within a test, with a plugin that the test supplies.
package corednstest

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	_ "github.com/coredns/coredns/plugin/bind" // Each test block binds to loopback.
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
)

// A Spy is a plugin that shows a test what CoreDNS gives it.
type Spy struct {
	Setup func(*caddy.Controller)
	Serve func(context.Context, dns.ResponseWriter, *dns.Msg)
}

var currentSpy *Spy

// Name implements plugin.Handler.
func (*Spy) Name() string { return "spy" }

// ServeDNS implements plugin.Handler.
func (s *Spy) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	if s.Serve != nil {
		s.Serve(ctx, w, r)
	}
	return dns.RcodeRefused, nil
}

func init() {
	dnsserver.Quiet, caddy.Quiet = true, true
	directives := slices.Clone(dnsserver.Directives)
	if err := dnsserver.SetDirectives(slices.Insert(directives, slices.Index(directives, "file"), "spy")); err != nil {
		panic(err)
	}
	plugin.Register("spy", func(c *caddy.Controller) error {
		s := currentSpy
		dnsserver.GetConfig(c).AddPlugin(func(plugin.Handler) plugin.Handler { return s })
		if s.Setup != nil {
			s.Setup(c)
		}
		return nil
	})
}

// Start runs CoreDNS in this process, with @dns@ as a free port, and returns a client of it.
func Start(t *testing.T, s *Spy, corefile string) testenv.Client {
	currentSpy = s
	port := fmt.Sprint(testenv.Port(t))
	contents := []byte(strings.ReplaceAll(corefile, "@dns@", port))
	instance, err := caddy.Start(caddy.CaddyfileInput{ServerTypeName: "dns", Contents: contents})
	testenv.Must(t, err)
	t.Cleanup(func() {
		_ = instance.Stop()
		instance.ShutdownCallbacks()
	})
	client := testenv.At(t, "127.0.0.1:"+port)
	client.Exchange("tcp", testenv.Question("unserved.", dns.TypeA))
	return client
}
