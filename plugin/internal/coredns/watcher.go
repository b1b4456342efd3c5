package coredns

import (
	"fmt"
	"reflect"
	"slices"
	"sync/atomic"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"
)

// This file keeps the reload plugin from missing an edit.

const reloadPlugin = "reload"

// reloadHook starts the reload plugin's watch of an instance's Corefile. The plugin registers it once in the
// life of the process, and SIGUSR1 removes all hooks, after which no edit would be noticed. So we keep and call it.
var reloadHook atomic.Pointer[caddy.EventHook]

func takeReloadHook() {
	registered, _ := caddyEventHooks.LoadAndDelete(reloadPlugin)
	if hook, ok := registered.(caddy.EventHook); ok {
		reloadHook.Store(&hook)
	}
}

// watchCorefile starts the reload plugin's watch, if g's Corefile has that plugin.
func (g *generation) watchCorefile() {
	loaded := g.parsed
	g.parsed = nil
	hook := reloadHook.Load()
	asks := func(block caddyfile.ServerBlock) bool { return block.Tokens[reloadPlugin] != nil }
	if hook == nil || !slices.ContainsFunc(loaded, asks) {
		return
	}
	if err := (*hook)(caddy.InstanceStartupEvent, g.instance); err != nil {
		Logger(reloadPlugin).Error(fmt.Sprintf("cannot watch the Corefile: %v", err))
	}
	// The plugin has just read the imported files again, and takes them for loaded even if they were edited meanwhile.
	if !reflect.DeepEqual(loaded, parseCorefile(g.instance)) {
		go func() { _ = g.reload() }() // Caddy logs a failure.
	}
}
