package takeover

import (
	"crypto/tls"
	"fmt"
	"reflect"
	"strings"
	"sync"
	_ "unsafe" // for go:linkname

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
)

// This file lists all the private parts of Caddy and CoreDNS that we cannot do without. Each use says why
// no public call will do. With a version that has changed one of them, a Corefile with enum or clients
// is refused.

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
	opcodesOf   = privateField[dnsserver.Server, map[int]struct{}]("allowedOpcodes")
	tlsConfigOf = privateField[dnsserver.ServerTLS, *tls.Config]("tlsConfig")
)

// missingFields names those of the fields above that this build lacks, or has with another type.
var missingFields []string

// privateField returns a function that gives the address of a field of an Owner.
func privateField[Owner, Field any](name string) func(*Owner) *Field {
	owner := reflect.TypeFor[Owner]()
	field, found := owner.FieldByName(name)
	if !found || field.Type != reflect.TypeFor[Field]() {
		missingFields = append(missingFields, owner.String()+"."+name)
	}
	return func(pointer *Owner) *Field {
		return (*Field)(reflect.ValueOf(pointer).Elem().FieldByIndex(field.Index).Addr().UnsafePointer())
	}
}

// checkFit must pass before anything above is used.
func checkFit() error {
	var missing []string
	// The linker does not notice that a variable has been renamed. It leaves our linkname to it nil.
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
	return fmt.Errorf("enum and clients do not fit this version of CoreDNS, which has changed %s; "+
		"build them into CoreDNS %s", strings.Join(missing, ", "), fittingVersion)
}

// fittingVersion is the CoreDNS that go.mod requires.
const fittingVersion = "1.15.0"
