package enum

import (
	"cmp"
	"encoding/base64"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/pkg/fall"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/secondary"
	"github.com/dialtree/dialtree/internal/update"
	"github.com/dialtree/dialtree/internal/zone"
)

const (
	defaultReload        = 5 * time.Second
	defaultTransferLimit = 50_000_000
)

// A directive is one `enum` line with its block. Its Config lacks the origin.
type directive struct {
	authority.Config
	server   *dnsserver.Config
	fall     fall.F
	fastpath *authority.Place
}

// A zoneSetting is a directive applied to one zone.
type zoneSetting struct {
	authority.Config
	fall fall.F
}

const properties = "apex, branch, numbers, reload, state, update, transfer, fastpath, fallthrough"

var directiveSyntax = map[string]syntax[directive]{
	"apex":     {usage: "apex NAME", minArgs: 1, maxArgs: 1, apply: (*directive).parseSuffix},
	"branch":   {usage: "branch LABEL POSITION [+CC...]", minArgs: 2, maxArgs: unbounded, repeats: true, apply: (*directive).parseBranch},
	"numbers":  {usage: "numbers SOURCE [LABEL] { ... }", minArgs: 1, maxArgs: 2, repeats: true, nests: true, apply: (*directive).parseNumbers},
	"reload":   {usage: "reload DURATION", minArgs: 1, maxArgs: 1, apply: (*directive).parseReload},
	"state":    {usage: "state DIR", minArgs: 1, maxArgs: 1, apply: (*directive).parseState},
	"update":   {usage: "update KEY [LABEL] PREFIX...", minArgs: 2, maxArgs: unbounded, repeats: true, apply: (*directive).parseUpdate},
	"transfer": {usage: transferUsage, minArgs: 2, maxArgs: unbounded, repeats: true, apply: (*directive).parseTransfer},
	"fastpath": {usage: "fastpath", apply: func(d *directive, s statement) error { d.fastpath = &s.place; return nil }},
	"fallthrough": {usage: "fallthrough [ZONES...]", maxArgs: unbounded, apply: func(d *directive, s statement) error {
		d.fall.SetZonesFromArgs(s.args)
		return nil
	}},
	// The file plugin's, so that its Corefiles migrate by one word. Neither has anything to switch here.
	"reload_by_mtime": {usage: "reload_by_mtime", apply: func(*directive, statement) error { return nil }},
	"upstream":        {maxArgs: unbounded, apply: func(*directive, statement) error { return nil }},
}

// parse reads all `enum` directives of a server block.
func parse(c *caddy.Controller) (*block, error) {
	b := &block{server: dnsserver.GetConfig(c), keys: c.ServerBlockKeys}
	for _, s := range readStatements(c) {
		if len(s.args) == 0 {
			return nil, s.faultf("the master file is missing; write: enum DBFILE [ZONES...]")
		}
		d := &directive{server: b.server, Config: authority.Config{Reload: defaultReload, TransferLimit: defaultTransferLimit}}
		d.File = d.path(s.args[0])
		if err := applyAll(d, s.block, directiveSyntax, properties); err != nil {
			return nil, err
		}
		if reason := d.contradiction(); reason != "" {
			return nil, s.faultf("%s", reason)
		}
		for _, name := range s.args[1:] {
			if len(plugin.Host(name).NormalizeExact()) == 0 {
				return nil, s.faultf("%q is not a zone name; write: enum DBFILE [ZONES...]", name)
			}
		}
		origins := plugin.OriginsFromArgsOrServerBlock(s.args[1:], c.ServerBlockKeys)
		slices.Sort(origins) // a block may name one zone for several ports
		for _, origin := range slices.Compact(origins) {
			setting, err := d.forZone(origin, s)
			if err != nil {
				return nil, err
			}
			if slices.ContainsFunc(b.settings, func(other zoneSetting) bool { return other.Origin == origin }) {
				return nil, s.faultf("the zone %s is served twice in this block; name each directive's zone after its file", origin)
			}
			b.settings = append(b.settings, setting)
		}
		b.fastpath = cmp.Or(b.fastpath, d.fastpath)
	}
	return b, nil
}

func (d *directive) contradiction() string {
	switch {
	case len(d.Primaries) > 0 && len(d.Tables)+len(d.Branches)+len(d.Grants) > 0:
		return "a secondary serves what its primary sends; move `numbers`, `branch` and `update` to the primary"
	case len(d.Grants) > 0 && d.FollowsDatabase():
		return "`update` on a zone that follows PostgreSQL would let its servers drift apart; change the table's rows instead"
	case len(d.Grants) > 0 && d.StateDir == "":
		return "`update` needs a place to keep what it accepts; add: state DIR"
	}
	return ""
}

func (d *directive) forZone(origin string, s statement) (zoneSetting, error) {
	setting := zoneSetting{d.Config, d.fall}
	setting.Origin = origin
	if d.Suffix == "" {
		setting.Suffix = zone.DefaultSuffix(origin, d.topLabels()...)
	} else if !dns.IsSubDomain(d.Suffix, origin) && !dns.IsSubDomain(origin, d.Suffix) {
		return setting, s.faultf("the zone %s is not under the apex %s; correct `apex`", origin, d.Suffix)
	}
	scope := zone.ScopeOf(origin, setting.Suffix)
	for _, branch := range d.Branches {
		for _, country := range branch.CountryCodes {
			if !scope.Holds(zone.RowKey{First: country, Last: country, Open: true}) {
				return setting, faultAt(branch.Place, "the zone %s holds no numbers of %s; remove that code", origin, country)
			}
		}
	}
	return setting, nil
}

// topLabels returns the labels that may stand right above the apex.
func (d *directive) topLabels() (labels []string) {
	for _, t := range d.Tables {
		labels = append(labels, t.Spec.Label)
	}
	for _, grant := range d.Grants {
		labels = append(labels, grant.Label)
	}
	for _, branch := range d.Branches {
		if labels = append(labels, branch.Label); branch.Position > 0 {
			labels = slices.DeleteFunc(labels, func(label string) bool { return label == branch.Label })
		}
	}
	return labels
}

func (d *directive) path(name string) string {
	if filepath.IsAbs(name) {
		return filepath.Clean(name)
	}
	return filepath.Join(d.server.Root, name)
}

func (d *directive) parseSuffix(s statement) error {
	if _, ok := zone.PackName(nil, s.args[0]); !ok {
		return s.faultf("%q is not a domain name; write one such as e164.arpa", s.args[0])
	}
	d.Suffix = dns.CanonicalName(s.args[0])
	return nil
}

var labelPattern = regexp.MustCompile(`^[a-z_][a-z0-9_-]{0,62}$`)

func parseLabel(s statement, text string) (string, error) {
	if label := strings.ToLower(text); labelPattern.MatchString(label) {
		return label, nil
	}
	return "", s.faultf("%q is not a branch label; write one label that starts with a letter, such as carrier or i", text)
}

func (d *directive) parseBranch(s statement) error {
	label, err := parseLabel(s, s.args[0])
	if err != nil {
		return err
	}
	position, err := strconv.Atoi(s.args[1])
	if err != nil || position < 0 || position > e164.MaxDigits {
		return s.faultf("%q is not a position; give the count of digits before the label, 0 to 15", s.args[1])
	}
	branch := authority.Branch{Label: label, Position: position, Place: s.place}
	for _, text := range s.args[2:] {
		country, err := e164.Parse(text)
		if err != nil || !country.IsCountryCode() {
			return s.faultf("%q is not a country code; write one such as +43", text)
		}
		branch.CountryCodes = append(branch.CountryCodes, country)
	}
	for _, other := range d.Branches {
		overlaps := len(other.CountryCodes) == 0 || len(branch.CountryCodes) == 0 ||
			slices.ContainsFunc(branch.CountryCodes, func(code e164.Number) bool { return slices.Contains(other.CountryCodes, code) })
		if other.Label == label && overlaps {
			return s.faultf("line %d gives the branch %q a position already; keep one for each country code", other.Place.Line, label)
		}
	}
	d.Branches = append(d.Branches, branch)
	return nil
}

func (d *directive) parseReload(s statement) (err error) {
	if d.Reload, err = time.ParseDuration(s.args[0]); err != nil || d.Reload < 0 {
		return s.faultf("%q is not a duration; write one such as 5s, or 0 for never", s.args[0])
	}
	return nil
}

func (d *directive) parseState(s statement) (err error) {
	if d.StateDir, err = filepath.Abs(d.path(s.args[0])); err != nil {
		return s.faultf("%v; give an absolute path", err)
	}
	return nil
}

// key looks a name up among the tsig plugin's secrets, which are set up before ours.
func (d *directive) key(s statement, name string) (secondary.Key, error) {
	key := secondary.Key{Name: dns.CanonicalName(name), Algorithm: dns.HmacSHA256}
	key.Secret = d.server.TsigSecret[key.Name]
	if key.Secret == "" {
		return key, s.faultf("the key %q is unknown; add to this server block: tsig { secret %s BASE64 }", name, key.Name)
	}
	if _, err := base64.StdEncoding.DecodeString(key.Secret); err != nil {
		return key, s.faultf("the secret of the key %q is not base64; make one with tsig-keygen", name)
	}
	return key, nil
}

func (d *directive) parseUpdate(s statement) error {
	key, err := d.key(s, s.args[0])
	if err != nil {
		return err
	}
	grant, prefixes := update.Grant{Key: key.Name}, s.args[1:]
	if label, err := parseLabel(s, prefixes[0]); err == nil {
		grant.Label, prefixes = label, prefixes[1:]
	}
	if len(prefixes) == 0 {
		return s.faultf("the key's numbers are missing; write: update KEY [LABEL] PREFIX...")
	}
	for _, text := range prefixes {
		prefix, err := e164.Parse(text)
		if err != nil {
			return s.faultf("%v", err)
		}
		grant.Prefixes = append(grant.Prefixes, prefix)
	}
	d.Grants = append(d.Grants, grant)
	return nil
}

const transferUsage = "transfer from ADDRESS... [key KEY [ALGORITHM]], or transfer limit RECORDS"

func (d *directive) parseTransfer(s statement) (err error) {
	switch {
	case s.args[0] == "from":
		return d.parsePrimaries(s, s.args[1:])
	case s.args[0] == "to":
		return s.faultf("transfers out belong to the transfer plugin; add to this server block: transfer { to %s }", s.args[1])
	case s.args[0] != "limit" || len(s.args) > 2:
		return s.faultf("wrong arguments; write: %s", transferUsage)
	}
	if d.TransferLimit, err = strconv.ParseUint(s.args[1], 10, 63); err != nil || d.TransferLimit == 0 {
		return s.faultf("%q is not a count of records; write one such as %d", s.args[1], defaultTransferLimit)
	}
	return nil
}

func (d *directive) parsePrimaries(s statement, addresses []string) (err error) {
	var key secondary.Key
	if at := slices.Index(addresses, "key"); at >= 0 {
		keyArgs := addresses[at+1:]
		if addresses = addresses[:at]; at == 0 || len(keyArgs) == 0 || len(keyArgs) > 2 {
			return s.faultf("wrong arguments; write: %s", transferUsage)
		}
		if key, err = d.key(s, keyArgs[0]); err != nil {
			return err
		}
		if len(keyArgs) == 2 {
			key.Algorithm = dns.CanonicalName(keyArgs[1])
		}
		if !secondary.KnownAlgorithm(key.Algorithm) {
			return s.faultf("%q is not a TSIG algorithm; use hmac-sha1, hmac-sha224, hmac-sha256, hmac-sha384 or hmac-sha512", keyArgs[1])
		}
	}
	if len(d.Primaries) > 0 && key != d.Key {
		return s.faultf("the primaries of a zone share one key; give the same on each line")
	}
	for _, text := range addresses {
		primary, err := netip.ParseAddrPort(text)
		if address, bare := netip.ParseAddr(text); bare == nil {
			primary, err = netip.AddrPortFrom(address, 53), nil
		}
		if err != nil {
			return s.faultf("%q is not an IP address; write one such as 192.0.2.1 or [2001:db8::1]:5353", text)
		}
		d.Primaries = append(d.Primaries, netip.AddrPortFrom(primary.Addr().Unmap(), primary.Port()))
	}
	d.Key = key
	return nil
}
