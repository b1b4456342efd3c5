package takeover

import (
	"strings"
	"testing"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"

	"github.com/dialtree/dialtree/internal/testenv"
)

func TestAnotherCoreDNSIsRefusedAtStart(t *testing.T) {
	testenv.Must(t, checkFit())
	hooks := caddyEventHooks
	t.Cleanup(func() { missingFields = nil })
	privateField[dnsserver.Server, int]("renamed")
	privateField[dnsserver.Server, int]("zones")
	caddyEventHooks = nil
	err := Claim(caddy.NewTestController(serverType, "enum"))
	caddyEventHooks = hooks
	want := "caddy.eventHooks, dnsserver.Server.renamed, dnsserver.Server.zones; "
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("the start gives %v", err)
	}
}

func TestTheFittingVersionIsTheOneRequiredAndDocumented(t *testing.T) {
	for path, want := range map[string]string{
		testenv.Repo(t, "go.mod"):             "github.com/coredns/coredns v" + fittingVersion + "\n",
		testenv.Repo(t, "docs", "install.md"): "CoreDNS " + fittingVersion,
	} {
		if !strings.Contains(testenv.Read(t, path), want) {
			t.Errorf("%s lacks %q", path, want)
		}
	}
}
