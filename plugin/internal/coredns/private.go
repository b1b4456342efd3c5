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
	return fieldOf[Field](reflect.ValueOf(owner), name)
}

// fieldOf is privateField for a pointer whose type is private too.
func fieldOf[Field any](owner reflect.Value, name string) *Field {
	field := owner.Elem().FieldByName(name)
	if !field.IsValid() || field.Type() != reflect.TypeFor[Field]() {
		panic(misfit(owner, name, reflect.TypeFor[Field]().String()))
	}
	return (*Field)(field.Addr().UnsafePointer())
}

// privateList returns the elements of a field that is a slice of pointers to a private type.
func privateList[Owner any](owner *Owner, name string) (pointers []reflect.Value) {
	field := reflect.ValueOf(owner).Elem().FieldByName(name)
	if field.Kind() != reflect.Slice || field.Type().Elem().Kind() != reflect.Pointer {
		panic(misfit(reflect.ValueOf(owner), name, "slice of pointers"))
	}
	for i := range field.Len() {
		pointers = append(pointers, field.Index(i))
	}
	return pointers
}

func misfit(owner reflect.Value, name, fieldType string) string {
	return fmt.Sprintf("dialtree does not fit this version of CoreDNS: %v has no field %s of type %s; "+
		"build with the version that dialtree's go.mod names", owner.Type(), name, fieldType)
}
