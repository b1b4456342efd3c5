package takeover

import (
	"cmp"
	"encoding/base64"
	"os"
	"slices"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	_ "github.com/coredns/coredns/plugin/tsig" // Its directive must be registered before init wraps it.
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/internal/corefile"
	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// The tsig plugin reads only the layout of key file that tsig-keygen writes, drops each key's algorithm, ignores
// root, and calls every fault "Wrong argument count". So we read its directive first, and hand it plain secrets.

// A definedKey is a TSIG key with the place that defines it.
// Its Algorithm is "" unless a key file names one that works.
type definedKey struct {
	dnswire.TSIGKey
	spelling string // the name as it was written
	place    load.Place
}

// Keys are the TSIG keys of one server block, by name.
type Keys map[string]definedKey

// ForSigning returns the named key, which has no Secret if it is unknown.
// The algorithm is HMAC-SHA256 unless a key file names another.
func (keys Keys) ForSigning(name string) dnswire.TSIGKey {
	key := keys[name].TSIGKey
	key.Algorithm = cmp.Or(key.Algorithm, dns.HmacSHA256)
	return key
}

type keysKey int

// KeysOf returns the keys of the server block that c is setting up. They are known to each
// directive after tsig.
func KeysOf(c *caddy.Controller) Keys {
	if keys, ok := c.Get(keysKey(c.ServerBlockIndex)).(Keys); ok {
		return keys
	}
	return bareKeys(dnsserver.GetConfig(c).TsigSecret)
}

// bareKeys returns the keys of which no more is known than CoreDNS knows.
func bareKeys(secrets map[string]string) Keys {
	keys := make(Keys, len(secrets))
	for name, secret := range secrets {
		keys[name] = definedKey{TSIGKey: dnswire.TSIGKey{Name: name, Secret: secret}, spelling: name}
	}
	return keys
}

var tsigLog = coredns.Logger("tsig")

func init() {
	if checkFit() != nil {
		return // The start reports it.
	}
	// tsig is set up before any plugin of ours, and Caddy lets nobody register a name twice.
	directive := caddyPlugins[serverType]["tsig"]
	stockSetup := directive.Action
	directive.Action = func(c *caddy.Controller) error { return setupTSIG(c, stockSetup) }
	caddyPlugins[serverType]["tsig"] = directive
}

const serverType = "dns"

// A tsigDirective is what one `tsig` says.
type tsigDirective struct {
	keys     Keys
	lines    [][]string // the lines for the tsig plugin, with each key file replaced by its secrets
	unusable []load.Fault
	required requirements
}

var tsigSyntax = corefile.Syntax[tsigDirective]{
	{Usage: "secret NAME BASE64", MinArgs: 2, MaxArgs: 2, Repeats: true, Apply: (*tsigDirective).parseSecret},
	{Usage: "secrets FILE", MinArgs: 1, MaxArgs: 1, Repeats: true, Apply: (*tsigDirective).parseSecrets},
	{
		Usage: "require all|none|TYPE...", MinArgs: 1, MaxArgs: corefile.Unbounded, Repeats: true,
		Apply: (*tsigDirective).parseRequire,
	},
	{
		Usage: "require_opcode all|none|OPCODE...", MinArgs: 1, MaxArgs: corefile.Unbounded, Repeats: true,
		Apply: (*tsigDirective).parseRequireOpcode,
	},
}

// frontDirectives are our plugins that claim no address.
var frontDirectives = []string{"irislwz", "enumweb", "enumsip"}

// setupTSIG leaves a server block on unclaimed addresses to the tsig plugin alone.
func setupTSIG(c *caddy.Controller, stockSetup caddy.SetupFunc) error {
	g := generationOf(c)
	if claimed, _ := g.claimOn(c, blockOf(c)); claimed {
		return setupGuardedTSIG(c, stockSetup)
	}
	asWritten := c.Dispenser
	err := stockSetup(c)
	isOurs := func(block serverBlock) bool { return block.has(claimants...) || block.has(frontDirectives...) }
	if err == nil || !slices.ContainsFunc(g.blocks, isOurs) {
		return err
	}
	// In a Corefile that has a plugin of ours, any server block may name the key files that enum's
	// blocks can read.
	c.Dispenser = asWritten
	d := &tsigDirective{keys: make(Keys)}
	if fault := d.parse(coredns.Statements(c)); fault != nil {
		return plugin.Error("tsig", fault)
	}
	c.Dispenser = caddyfile.NewDispenserTokens(asWritten.File(), d.tokens())
	return stockSetup(c)
}

func setupGuardedTSIG(c *caddy.Controller, stockSetup caddy.SetupFunc) error {
	asWritten := c.Dispenser
	d := &tsigDirective{keys: make(Keys)}
	statements := coredns.Statements(c)
	fault := d.parse(statements)
	if fault == nil {
		c.Dispenser = caddyfile.NewDispenserTokens(asWritten.File(), d.tokens())
		if err := stockSetup(c); err != nil {
			return err
		}
	} else {
		// The plugin overlooks some faults, and a Corefile that it takes must go on starting.
		c.Dispenser = asWritten
		if stockSetup(c) != nil {
			return plugin.Error("tsig", fault)
		}
		d = &tsigDirective{keys: bareKeys(dnsserver.GetConfig(c).TsigSecret)}
	}
	c.Set(keysKey(c.ServerBlockIndex), d.keys)
	for _, key := range d.keys {
		// Over HTTPS, QUIC and gRPC, CoreDNS looks a name up as it was sent, which is likely as it was written.
		dnsserver.GetConfig(c).TsigSecret[dns.Fqdn(key.spelling)] = key.Secret
	}
	guard := keyGuardOf(c)
	guard.required, guard.requiredIn = d.required,
		plugin.OriginsFromArgsOrServerBlock(statements[0].Args, c.ServerBlockKeys)
	GuardKeys(c, guard.requiredIn)
	for _, fault := range d.unusable {
		check.Offer(func(report *check.Report) { report.Fail(fault) })
		c.OnStartup(func() error {
			tsigLog.Warning(fault.Error())
			return nil
		})
	}
	return nil
}

func (d *tsigDirective) parse(statements []corefile.Statement) error {
	if len(statements) > 1 {
		return statements[1].Faultf("tsig is given twice in this block; put all keys in one")
	}
	d.lines = [][]string{slices.Concat([]string{"tsig"}, statements[0].Args, []string{"{"})}
	err := tsigSyntax.Apply(d, statements[0].Block)
	d.lines = append(d.lines, []string{"}"})
	return err
}

func (d *tsigDirective) tokens() (tokens []caddyfile.Token) {
	for number, words := range d.lines {
		for _, word := range words {
			tokens = append(tokens, caddyfile.Token{Line: number + 1, Text: word})
		}
	}
	return tokens
}

func (d *tsigDirective) parseRequire(s corefile.Statement) error {
	d.lines = append(d.lines, append([]string{s.Name}, s.Args...))
	return d.required.types.parse(s, dns.StringToType, "AXFR")
}

func (d *tsigDirective) parseRequireOpcode(s corefile.Statement) error {
	d.lines = append(d.lines, append([]string{s.Name}, s.Args...))
	return d.required.opcodes.parse(s, dns.StringToOpcode, "UPDATE")
}

// requirements say which requests the tsig plugin refuses without a signature.
type requirements struct {
	types   codeSet[uint16]
	opcodes codeSet[int]
}

type codeSet[Code comparable] struct {
	all    bool
	listed []Code
}

func (set *codeSet[Code]) has(code Code) bool { return set.all || slices.Contains(set.listed, code) }

// parse does as the tsig plugin: a line replaces the list of an earlier one, but never takes back `all`.
func (set *codeSet[Code]) parse(s corefile.Statement, known map[string]Code, example string) error {
	set.listed = nil
	if s.Args[0] == "all" || s.Args[0] == "none" {
		set.all = set.all || s.Args[0] == "all"
		return nil
	}
	for _, word := range s.Args {
		code, ok := known[word]
		if !ok {
			return s.Faultf("%s does not know %q; write all, none, or names in capitals such as %s", s.Name, word, example)
		}
		set.listed = append(set.listed, code)
	}
	return nil
}

func (d *tsigDirective) parseSecret(s corefile.Statement) error {
	return d.add(definedKey{TSIGKey: dnswire.TSIGKey{Secret: s.Args[1]}, spelling: s.Args[0], place: s.Place})
}

func (d *tsigDirective) parseSecrets(s corefile.Statement) error {
	// The tsig plugin looks in the working folder, so a file that is there still comes first.
	path := s.Args[0]
	if _, err := os.Stat(path); err != nil {
		path = s.Path(path)
	}
	text, err := readKeyFile(path)
	if err != nil {
		return s.Faultf("cannot read the key file: %v", err)
	}
	keys, err := parseKeyFile(path, text)
	if err != nil {
		return err
	}
	for _, key := range keys {
		if err := d.add(key); err != nil {
			return err
		}
	}
	return nil
}

func (d *tsigDirective) add(key definedKey) error {
	key.Name = dns.CanonicalName(key.spelling)
	if first, twice := d.keys[key.Name]; twice {
		return key.place.Faultf("the key %q is defined at %s:%d already; keep one", key.spelling, first.place.File,
			first.place.Line)
	}
	if key.Algorithm != "" && dnswire.TSIGHash(key.Algorithm) == nil {
		d.unusable = append(d.unusable, key.place.Faultf("the key %q has the algorithm %q, which cannot work here; "+
			"make a new key with %s", key.spelling, key.Algorithm[:len(key.Algorithm)-1], dnswire.TSIGAlgorithms))
		key.Algorithm = ""
	}
	if _, err := base64.StdEncoding.DecodeString(key.Secret); err != nil {
		d.unusable = append(d.unusable,
			key.place.Faultf("the secret of the key %q is not base64; make one with tsig-keygen", key.spelling))
	}
	d.keys[key.Name] = key
	d.lines = append(d.lines, []string{"secret", key.Name, key.Secret})
	return nil
}
