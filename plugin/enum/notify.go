package enum

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/coredns/coredns/plugin/tsig"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/secondary"
	"github.com/dialtree/dialtree/internal/update"
	"github.com/dialtree/dialtree/plugin/internal/chain"
	"github.com/dialtree/dialtree/plugin/internal/takeover"
)

// This file says who gets NOTIFY, and which key signs it. The transfer plugin would send it to one
// secondary after the other, and unsigned.

// maxGuessedKeys bounds the messages that a secondary gets if it refuses them all.
const maxGuessedKeys = 4

// addSecondaries adds the secondaries that one of the zone's server blocks names.
func (z *servedZone) addSecondaries(b *enumBlock, blockKeys takeover.Keys) {
	rule, hasRule := b.transfers.For(z.config.Origin)
	z.servesTransfers = z.servesTransfers || hasRule
	add := func(address netip.AddrPort, keys []secondary.Key, fixed bool) {
		if !slices.ContainsFunc(z.secondaries, func(t *authority.NotifyTarget) bool { return t.Address == address }) {
			z.secondaries = append(z.secondaries, &authority.NotifyTarget{
				Origin: z.config.Origin, Address: address, Source: rule.SourceFor(address), Keys: keys, Fixed: fixed,
			})
		}
	}
	for _, named := range z.config.Notified {
		add(named.Address, []secondary.Key{named.Key}, true)
	}
	if len(rule.To) == 0 {
		return
	}
	keys := b.likelyKeys(blockKeys)
	for _, address := range rule.To {
		add(address, keys, false)
	}
}

// likelyKeys returns what to sign NOTIFY with, in the order of trying, for a secondary whose key
// the Corefile does not name. The zero Key, for no signature, is always among them, because a
// secondary that lacks a key refuses what is signed with it.
func (b *enumBlock) likelyKeys(all takeover.Keys) []secondary.Key {
	var forTransfers, forUpdates []secondary.Key
	for _, name := range slices.Sorted(maps.Keys(all)) {
		if b.grantsUpdatesTo(name) {
			forUpdates = append(forUpdates, all.ForSigning(name))
		} else {
			forTransfers = append(forTransfers, all.ForSigning(name))
		}
	}
	keys := slices.Concat(forTransfers, forUpdates)
	keys = keys[:min(len(keys), maxGuessedKeys)]
	unsignedAt := min(len(forTransfers), len(keys))
	isAXFR := func(qtype uint16) bool { return qtype == dns.TypeAXFR }
	if chain.RequiresSignature(b.Config.Handler("tsig"), isAXFR) {
		unsignedAt = len(keys) // Every secondary has one of the keys.
	}
	return slices.Insert(keys, unsignedAt, secondary.Key{})
}

func (b *enumBlock) grantsUpdatesTo(key string) bool {
	return slices.ContainsFunc(b.settings, func(setting zoneSetting) bool {
		return slices.ContainsFunc(setting.Grants, func(grant update.Grant) bool { return grant.Key == key })
	})
}

// learnKey notes that the secondaries at an address have asked for a transfer with key.
func (z *servedZone) learnKey(asker netip.Addr, key secondary.Key) {
	for _, target := range z.secondaries {
		if target.Address.Addr().WithZone("") == asker.WithZone("") {
			target.Learn(key)
		}
	}
}

// takeNotify starts a refresh if a NOTIFY is from a primary of the zone, and reports whether it is.
// The primaries' key proves that too, since their address may be another behind NAT.
func (z *servedZone) takeNotify(ctx context.Context, from netip.Addr) bool {
	if z.Notify(from) {
		return true
	}
	accepted := false
	if key, signed := tsig.ValidatedKeyName(ctx); signed && dns.CanonicalName(key) == z.config.Key.Name {
		for _, primary := range z.config.Primaries {
			accepted = z.Notify(primary.Addr())
		}
	}
	if !accepted && len(z.config.Primaries) > 0 && z.refusedNotifies.Admit(1, time.Minute) {
		log.Warning(fmt.Sprintf("%s: refused a NOTIFY from %s, which is no primary and lacks their key; "+
			"if it is one behind NAT, let it sign, and write: transfer from %s key KEY",
			z.config.Origin, from, z.config.Primaries[0]))
	}
	return accepted
}

func (z *servedZone) notifiers() (senders []func() error) {
	for _, target := range z.secondaries {
		senders = append(senders, target.Notify)
	}
	return senders
}
