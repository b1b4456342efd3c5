package chain

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"
)

// The dnssec plugin keeps to itself which key signs what. This file tells where its choice
// breaks the rules of DNSSEC, from the public keys that its directive names.

// Signing is what the dnssec directive of a server block says. The zero value signs nothing.
type Signing struct {
	zones   plugin.Zones
	keys    []*dns.DNSKEY
	partial bool // Some keys are not in files.
}

// ReadSigning reads the directive as the plugin does, in a server block with the given keys. The
// plugin reports its faults.
func ReadSigning(words *caddyfile.Dispenser, blockKeys []string, root string) (signing Signing) {
	for words.Next() {
		signing.zones = plugin.OriginsFromArgsOrServerBlock(words.RemainingArgs(), blockKeys)
		for words.NextBlock() {
			setting, args := words.Val(), words.RemainingArgs()
			if setting != "key" || len(args) == 0 {
				continue
			}
			if args[0] != "file" {
				signing.partial = true
				continue
			}
			for _, name := range args[1:] {
				if key := readPublicKey(name, root); key != nil {
					signing.keys = append(signing.keys, key)
				}
			}
		}
	}
	return signing
}

func readPublicKey(name, root string) *dns.DNSKEY {
	path := strings.TrimSuffix(strings.TrimSuffix(name, ".key"), ".private") + ".key"
	if !filepath.IsAbs(path) {
		path = filepath.Join(root, path)
	}
	text, _ := os.ReadFile(path) // Without the text there is no record.
	record, _ := dns.NewRR(string(text))
	key, _ := record.(*dns.DNSKEY)
	return key
}

func isKSK(key *dns.DNSKEY) bool { return key.Flags&dns.SEP != 0 }

// splitsRoles reports whether the plugin lets KSKs sign only the DNSKEYs, and ZSKs all else.
// Without keys of both kinds, each key signs everything.
func (s Signing) splitsRoles() bool {
	return slices.ContainsFunc(s.keys, isKSK) &&
		slices.ContainsFunc(s.keys, func(key *dns.DNSKEY) bool { return !isKSK(key) })
}

// KeyWarnings tells of each algorithm that would sign only a part of the records.
func (s Signing) KeyWarnings() (warnings []string) {
	if s.partial || !s.splitsRoles() {
		return nil
	}
	for _, key := range s.keys {
		isPartner := func(other *dns.DNSKEY) bool { return other.Algorithm == key.Algorithm && isKSK(other) != isKSK(key) }
		if slices.ContainsFunc(s.keys, isPartner) {
			continue
		}
		missing := "KSK"
		if isKSK(key) {
			missing = "ZSK"
		}
		warning := fmt.Sprintf("the algorithm %s has no %s, so it signs only some records, and validators may reject the "+
			"zone (RFC 6840 §5.11); give each algorithm a KSK and a ZSK", dns.AlgorithmToString[key.Algorithm], missing)
		if !slices.Contains(warnings, warning) {
			warnings = append(warnings, warning)
		}
	}
	return warnings
}

// RecordWarnings tells of the records at a zone's apex that the plugin hides, or signs with the wrong key.
func (s Signing) RecordWarnings(origin string, atApex []dns.RR) (warnings []string) {
	if s.partial || !slices.Contains(s.zones, origin) {
		return nil
	}
	hasCDS := false
	for _, record := range atApex {
		switch record := record.(type) {
		case *dns.CDS, *dns.CDNSKEY:
			hasCDS = true
		case *dns.DNSKEY:
			isSame := func(key *dns.DNSKEY) bool { return key.PublicKey == record.PublicKey && key.Flags == record.Flags }
			if !slices.ContainsFunc(s.keys, isSame) {
				warnings = append(warnings, fmt.Sprintf("the DNSKEY %d in %s is not served, since dnssec answers with its own "+
					"keys alone; name it in a `key file` line, or sign the zone on another server", record.KeyTag(), origin))
			}
		}
	}
	if hasCDS && s.splitsRoles() {
		warnings = append(warnings, fmt.Sprintf("dnssec signs the CDS and CDNSKEY of %s with the ZSK alone, so the parent "+
			"ignores them (RFC 7344 §4.1); name only the KSK, or sign the zone on another server", origin))
	}
	return warnings
}
