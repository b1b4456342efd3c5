package coredns

import (
	"fmt"
	"reflect"
	"sync"
	_ "unsafe" // It allows go:linkname.

	"github.com/coredns/caddy"
)

// This file is all that reaches into the private parts of Caddy and CoreDNS. Each use says why no
// public call will do. A version that has renamed one of them fails at once, and not silently.

// caddyPlugins are the directives' setup functions, by server type and name.
//
//go:linkname caddyPlugins github.com/coredns/caddy.plugins
var caddyPlugins map[string]map[string]caddy.Plugin

// caddyEventHooks holds each caddy.EventHook under its name.
//
//go:linkname caddyEventHooks github.com/coredns/caddy.eventHooks
var caddyEventHooks *sync.Map

// privateField returns the address of a field of the struct that owner points to.
func privateField[Field, Owner any](owner *Owner, name string) *Field {
	field := reflect.ValueOf(owner).Elem().FieldByName(name)
	if !field.IsValid() || field.Type() != reflect.TypeFor[Field]() {
		panic(fmt.Sprintf("dialtree does not fit this version of CoreDNS: %T has no field %s of type %v; "+
			"build with the version that dialtree's go.mod names", owner, name, reflect.TypeFor[Field]()))
	}
	return (*Field)(field.Addr().UnsafePointer())
}
