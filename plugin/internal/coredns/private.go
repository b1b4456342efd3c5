package coredns

import (
	"crypto/tls"
	"fmt"
	"net"
	"reflect"
	"strings"
	"sync"
	_ "unsafe" // It allows go:linkname.

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/cache"
	"github.com/coredns/coredns/plugin/transfer"
	"github.com/miekg/dns"
)

// This file lists all the private parts of Caddy and CoreDNS that we cannot do without. Each use says why
// no public call will do. With a version that has changed one of them, the server says so and does not start.

// caddyPlugins are the directives' setup functions, by server type and name.
//
//go:linkname caddyPlugins github.com/coredns/caddy.plugins
var caddyPlugins map[string]map[string]caddy.Plugin

// caddyEventHooks holds each caddy.EventHook under its name.
//
//go:linkname caddyEventHooks github.com/coredns/caddy.eventHooks
var caddyEventHooks *sync.Map

// Each of these returns the address of one private field.
var (
	instanceOf  = privateField[caddy.Controller, *caddy.Instance]("instance")
	contextOf   = privateField[caddy.Instance, caddy.Context]("context")
	registryOf  = privateField[dnsserver.Config, map[string]plugin.Handler]("registry")
	opcodesOf   = privateField[dnsserver.Server, map[int]struct{}]("allowedOpcodes")
	zonesOf     = privateField[dnsserver.Server, map[string][]*dnsserver.Config]("zones")
	udpHookOf   = privateField[dnsserver.Server, func(*dnsserver.Server) dns.DecorateWriter]("udpDecorateWriterFunc")
	tlsConfigOf = privateField[dnsserver.ServerTLS, *tls.Config]("tlsConfig")

	exemptZonesOf = privateField[cache.Cache, []string]("bypass")

	transferDirectivesOf, transferDirective = privateList[transfer.Transfer]("xfrs")

	transferZonesOf  = fieldOf[[]string](transferDirective, "Zones")
	transferToOf     = fieldOf[[]string](transferDirective, "to")
	transferSourceOf = fieldOf[net.IP](transferDirective, "source")
)

// missingFields names those of the fields above that this build lacks, or has with another type.
var missingFields []string

// privateField returns a function that gives the address of a field of an Owner.
func privateField[Owner, Field any](name string) func(*Owner) *Field {
	address := fieldOf[Field](reflect.TypeFor[Owner](), name)
	return func(owner *Owner) *Field { return address(reflect.ValueOf(owner)) }
}

// fieldOf is privateField for a struct whose type is private too. Its result takes a pointer to one.
func fieldOf[Field any](owner reflect.Type, name string) func(reflect.Value) *Field {
	field, found := owner.FieldByName(name)
	if !found || field.Type != reflect.TypeFor[Field]() {
		missingFields = append(missingFields, owner.String()+"."+name)
	}
	return func(pointer reflect.Value) *Field {
		return (*Field)(pointer.Elem().FieldByIndex(field.Index).Addr().UnsafePointer())
	}
}

// privateList is privateField for a slice of pointers to a private struct. It returns that struct's type too.
func privateList[Owner any](name string) (list func(*Owner) reflect.Value, element reflect.Type) {
	list = func(owner *Owner) reflect.Value { return reflect.ValueOf(owner).Elem().FieldByName(name) }
	field, found := reflect.TypeFor[Owner]().FieldByName(name)
	isList := found && field.Type.Kind() == reflect.Slice && field.Type.Elem().Kind() == reflect.Pointer
	if !isList || field.Type.Elem().Elem().Kind() != reflect.Struct {
		missingFields = append(missingFields, reflect.TypeFor[Owner]().String()+"."+name)
		return list, reflect.TypeFor[struct{}]()
	}
	return list, field.Type.Elem().Elem()
}

// configsOf returns every site of a Corefile. Before the servers are made, configAt cannot find the last one,
// since CoreDNS crashes on the empty site that it adds past the end. The context's type is not known at init.
func configsOf(context caddy.Context) ([]*dnsserver.Config, error) {
	field := reflect.ValueOf(context).Elem().FieldByName("configs")
	if !field.IsValid() || field.Type() != reflect.TypeFor[[]*dnsserver.Config]() {
		return nil, misfit("dnsserver.dnsContext.configs")
	}
	return *(*[]*dnsserver.Config)(field.Addr().UnsafePointer()), nil
}

// checkFit must pass before anything above is used.
func checkFit() error {
	var missing []string
	// The linker does not miss a variable that has been renamed. It leaves ours nil.
	if caddyPlugins[serverType]["tsig"].Action == nil {
		missing = append(missing, "caddy.plugins")
	}
	if caddyEventHooks == nil {
		missing = append(missing, "caddy.eventHooks")
	}
	missing = append(missing, missingFields...)
	if len(missing) == 0 {
		return nil
	}
	return misfit(missing...)
}

func misfit(missing ...string) error {
	return fmt.Errorf("dialtree does not fit this version of CoreDNS, which has changed %s; "+
		"build it into CoreDNS %s", strings.Join(missing, ", "), fittingVersion)
}

// fittingVersion is the CoreDNS that go.mod requires.
const fittingVersion = "1.15.0"
