package takeover

import (
	"fmt"
	"reflect"
	"slices"
	"sync/atomic"

	"github.com/coredns/caddy"

	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// This file keeps the reload plugin from missing an edit.

const reloadPlugin = "reload"

// reloadHook starts the reload plugin's watch of an instance's Corefile. The plugin registers it once in the
// life of the process, and SIGUSR1 removes all hooks, after which no edit would be noticed. So we keep and call it.
var reloadHook atomic.Pointer[caddy.EventHook]

func takeReloadHook() {
	registered, _ := caddyEventHooks.Load(reloadPlugin)
	hook, ok := registered.(caddy.EventHook)
	if !ok || !reloadHook.CompareAndSwap(nil, &hook) {
		return
	}
	// A program that embeds CoreDNS may run other instances too, and Caddy is to go on starting their watches.
	caddyEventHooks.Store(reloadPlugin, caddy.EventHook(func(event caddy.EventName, info any) error {
		if instance, ok := info.(*caddy.Instance); ok {
			if g := findGeneration(instance); g != nil && g.lineage != nil {
				return nil
			}
		}
		return hook(event, info)
	}))
}

// watchCorefile starts the reload plugin's watch, if g's Corefile has that plugin.
func (g *generation) watchCorefile() {
	hook := reloadHook.Load()
	asks := func(block serverBlock) bool { return block.has(reloadPlugin) }
	if hook == nil || !slices.ContainsFunc(g.blocks, asks) {
		return
	}
	if err := (*hook)(caddy.InstanceStartupEvent, g.instance); err != nil {
		coredns.Logger(reloadPlugin).Error(fmt.Sprintf("cannot watch the Corefile: %v", err))
	}
	// The plugin has just read the imported files again, and takes them for loaded even if they were edited meanwhile.
	if !reflect.DeepEqual(g.blocks, parseCorefile(g.instance)) {
		go func() { _ = g.reload() }() // Caddy logs a failure.
	}
}
