package enum

import (
	"slices"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/plugin/internal/chain"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// knownNeighbours are the plugins that may come before enum in the chain, and are tested there with
// queries, transfers and updates. They pass a request on, or do to it just what they were told to.
var knownNeighbours = []string{
	"acl", "any", "autopath", "bufsize", "cache", "cancel", "chaos", "clients", "dns64", "dnssec", "dnstap", "dynupdate",
	"errors", "geoip", "header", "hosts", "loadbalance", "local", "log", "metadata", "minimal", "nsid", "prometheus",
	"rewrite", "shed", "siit", "template", "tls", "transfer", "tsig",
}

// neighbourWarnings names each plugin that may keep a query from the server block's zones.
func (b *enumBlock) neighbourWarnings() (warnings []load.Fault) {
	for _, handler := range coredns.Handlers(b.Config) {
		name := handler.Name()
		if name == pluginName {
			break
		}
		place := b.directives[name]
		if !slices.Contains(knownNeighbours, name) {
			warnings = append(warnings, place.Faultf("the plugin %s comes before enum and is not tested beside it, "+
				"so it may answer in its place; give it a server block of its own", name))
			continue
		}
		at := slices.IndexFunc(b.settings, func(setting zoneSetting) bool {
			return chain.AnswersWithin(handler, setting.Origin)
		})
		if at >= 0 {
			warnings = append(warnings, place.Faultf("the plugin %s answers before enum within %s, so queries may "+
				"not get what the zone, its updates and its transfers hold; give %[1]s other zones, or "+
				"a block of its own", name, b.settings[at].Origin))
		}
	}
	return warnings
}

func (in *instance) neighbourWarnings() (warnings []load.Fault) {
	for _, b := range in.blocks {
		warnings = append(warnings, b.neighbourWarnings()...)
		warnings = append(warnings, b.leniencies...)
		warnings = append(warnings, b.warningsOfSettings()...)
	}
	return warnings
}
