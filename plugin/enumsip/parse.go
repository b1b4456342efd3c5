package enumsip

import (
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/coredns/caddy"

	"github.com/dialtree/dialtree/internal/corefile"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/numplan"
	"github.com/dialtree/dialtree/internal/resolver"
	"github.com/dialtree/dialtree/internal/sip"
	"github.com/dialtree/dialtree/plugin/internal/block"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
	"github.com/dialtree/dialtree/plugin/internal/listen"
)

// defaultServices are the ENUM services whose URIs a switch can call.
var defaultServices = []string{"sip", "pstn:sip", "pstn:tel"}

// A directive is one `enumsip` line with its block.
type directive struct {
	corefile.Statement
	block      *block.Block
	addresses  []listen.Address
	branch     string
	suffix     string // "" for that of the block's first enum
	services   []string
	country    e164.Number
	strip      []string
	replyToVia bool
}

var syntax = corefile.Syntax[directive]{
	{Usage: "branch LABEL", MinArgs: 1, MaxArgs: 1, Apply: (*directive).parseBranch},
	{Usage: "apex NAME", MinArgs: 1, MaxArgs: 1, Apply: (*directive).parseSuffix},
	{
		Usage: "service SERVICE...", MinArgs: 1, MaxArgs: corefile.Unbounded, Repeats: true, Apply: (*directive).parseService,
	},
	{Usage: "country +CC", MinArgs: 1, MaxArgs: 1, Apply: (*directive).parseCountry},
	{Usage: "strip PREFIX...", MinArgs: 1, MaxArgs: corefile.Unbounded, Repeats: true, Apply: (*directive).parseStrip},
	{Usage: "reply source|via", MinArgs: 1, MaxArgs: 1, Apply: (*directive).parseReply},
}.Flat()

func parse(c *caddy.Controller) (directives []*directive, err error) {
	for _, s := range coredns.Statements(c) {
		if len(s.Args) != 1 {
			return nil, s.WrongArguments("enumsip ADDRESS, as in: enumsip 192.0.2.1:5060")
		}
		d := &directive{Statement: s, block: block.Of(c)}
		for _, network := range []string{"udp", "tcp"} {
			addresses, err := listen.Parse(network, s.Args[0], d.block.Config.ListenHosts, sip.Port)
			if err != nil {
				return nil, s.Faultf("%v", err)
			}
			d.addresses = append(d.addresses, addresses...)
		}
		if err := syntax.Apply(d, s.Block); err != nil {
			return nil, err
		}
		if d.services == nil {
			d.services = defaultServices
		}
		directives = append(directives, d)
	}
	return directives, nil
}

func (d *directive) parseBranch(s corefile.Statement) error {
	if err := resolver.CheckLabel(s.Args[0]); err != nil {
		return s.Faultf("%v", err)
	}
	d.branch = strings.ToLower(s.Args[0])
	return nil
}

func (d *directive) parseSuffix(s corefile.Statement) (err error) {
	d.suffix, err = block.ParseApex(s)
	return err
}

func (d *directive) parseService(s corefile.Statement) error {
	if _, err := resolver.New(nil, "e164.arpa", s.Args); err != nil {
		return s.Faultf("%v", err)
	}
	d.services = append(d.services, s.Args...)
	return nil
}

func (d *directive) parseCountry(s corefile.Statement) (err error) {
	d.country, err = e164.Parse(s.Args[0])
	if err != nil || !d.country.IsCountryCode() || numplan.Of(d.country) == nil {
		return s.Faultf("%q is not a country code in use; write one such as +43", s.Args[0])
	}
	return nil
}

func (d *directive) parseReply(s corefile.Statement) error {
	if s.Args[0] != "source" && s.Args[0] != "via" {
		return s.WrongArguments("reply source|via")
	}
	d.replyToVia = s.Args[0] == "via"
	return nil
}

// prefixPattern leaves out the visual separators, which are dropped from a number before it is compared.
var prefixPattern = regexp.MustCompile(`^\+?[0-9A-Za-z*#_]+$`)

func (d *directive) parseStrip(s corefile.Statement) error {
	for _, prefix := range argumentsWithHashes(s) {
		if !prefixPattern.MatchString(prefix) {
			return s.Faultf(`%q is not a technical prefix; write digits, letters, * and #, as in: strip "1234#"`, prefix)
		}
		d.strip = append(d.strip, prefix)
	}
	return nil
}

// argumentsWithHashes returns the statement's arguments as its line has them. Outside quotes, Caddy drops a # and the
// rest of its word. It would read the prefix 1234# as 1234, which would be cut off the numbers of +1 234.
func argumentsWithHashes(s corefile.Statement) []string {
	text, err := os.ReadFile(s.File)
	lines := strings.Split(string(text), "\n")
	if err != nil || s.Line < 1 || s.Line > len(lines) {
		return s.Args
	}
	words := strings.Fields(lines[s.Line-1])
	words = words[slices.Index(words, s.Name)+1:]
	args := slices.Clone(s.Args)
	for i := range min(len(args), len(words)) {
		if strings.HasPrefix(words[i], args[i]+"#") {
			args[i] = words[i]
		}
	}
	return args
}
