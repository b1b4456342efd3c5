package enum

import (
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/pkg/fall"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/corefile"
	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
	"github.com/dialtree/dialtree/plugin/internal/block"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
	"github.com/dialtree/dialtree/plugin/internal/takeover"
	"github.com/dialtree/dialtree/plugin/internal/watch"
)

const (
	defaultReload        = watch.DefaultInterval
	defaultTransferLimit = 50_000_000
)

// A directive is one `enum` line with its block. Its Config lacks the origin.
type directive struct {
	authority.Config
	keys    takeover.Keys
	fall    fall.F
	cookies *takeover.Cookies
	block   *enumBlock

	asksForJournal bool
}

// A zoneSetting is a directive applied to one zone.
type zoneSetting struct {
	authority.Config
	fall      fall.F
	statement corefile.Statement // the directive
}

const many = corefile.Unbounded

var directiveSyntax = corefile.Syntax[directive]{
	{Usage: "apex NAME", MinArgs: 1, MaxArgs: 1, Apply: (*directive).parseSuffix},
	{Usage: "branch LABEL POSITION [+CC...]", MinArgs: 2, MaxArgs: many, Repeats: true, Apply: (*directive).parseBranch},
	{
		Usage: "numbers SOURCE [LABEL] { ... }", MinArgs: 1, MaxArgs: 2, Repeats: true, Nests: true,
		Apply: (*directive).parseNumbers,
	},
	{Usage: "reload DURATION", MinArgs: 1, MaxArgs: 1, Apply: (*directive).parseReload},
	{Usage: "state DIR", MinArgs: 1, MaxArgs: 1, Apply: (*directive).parseState},
	{Usage: journalUsage, MinArgs: 1, MaxArgs: 2, Apply: (*directive).parseJournal},
	{Usage: "update KEY [LABEL] PREFIX...", MinArgs: 2, MaxArgs: many, Repeats: true, Apply: (*directive).parseUpdate},
	{Usage: transferUsage, MinArgs: 2, MaxArgs: many, Repeats: true, Apply: (*directive).parseTransfer},
	{Usage: "fastpath [off]", MaxArgs: 1, Apply: (*directive).parseFastpath},
	{Usage: "cookies SECRET...|off", MinArgs: 1, MaxArgs: maxCookieSecrets, Apply: (*directive).parseCookies},
	{Usage: "fallthrough [ZONES...]", MaxArgs: many, Apply: (*directive).parseFallthrough},
	// These are the file plugin's, so that its Corefiles migrate by one word. Neither has anything to switch here.
	{Usage: "reload_by_mtime", Unlisted: true, Apply: ignore},
	{Usage: "upstream", MaxArgs: many, Unlisted: true, Apply: ignore},
}

func ignore(*directive, corefile.Statement) error { return nil }

func (d *directive) parseFastpath(s corefile.Statement) error {
	switch {
	case len(s.Args) == 0:
		d.block.fastpath = &s.Place
	case s.Args[0] == "off":
		d.block.fastpathOff = true
	default:
		return s.WrongArguments("fastpath [off]")
	}
	if d.block.fastpath != nil && d.block.fastpathOff {
		return s.Faultf("this server block both demands the fast path and turns it off; keep one of the two")
	}
	return nil
}

func (d *directive) parseFallthrough(s corefile.Statement) error {
	d.fall.SetZonesFromArgs(s.Args)
	return nil
}

// parse reads all `enum` directives of a server block.
func parse(c *caddy.Controller) (*enumBlock, error) {
	b := &enumBlock{Block: block.Of(c), controller: c, cookies: takeover.CookiesOf(c)}
	for _, s := range coredns.Statements(c) {
		d := &directive{
			keys: takeover.KeysOf(c), cookies: takeover.CookiesOf(c), block: b,
			Config: authority.Config{Reload: defaultReload, TransferLimit: defaultTransferLimit, Journal: defaultJournal},
		}
		var zones []string
		if len(s.Args) > 0 {
			d.File, zones = s.Path(s.Args[0]), s.Args[1:]
		}
		_, d.BesideSigner = takeover.Directives(c)["sign"]
		if err := directiveSyntax.Apply(d, b.withoutRepeats(s.Block)); err != nil {
			return nil, err
		}
		if reason := d.contradiction(); reason != "" {
			return nil, s.Faultf("%s", reason)
		}
		for _, name := range zones {
			if len(plugin.Host(name).NormalizeExact()) == 0 {
				return nil, s.Faultf("%q is not a zone name; write: enum DBFILE [ZONES...]", name)
			}
		}
		origins := plugin.OriginsFromArgsOrServerBlock(zones, c.ServerBlockKeys)
		slices.Sort(origins) // a block may name one zone for several ports
		for _, origin := range slices.Compact(origins) {
			setting, err := d.forZone(origin, s)
			if err != nil {
				return nil, err
			}
			if err := b.addZone(setting, s); err != nil {
				return nil, err
			}
			b.Declare(&setting.Config)
		}
	}
	return b, nil
}

func (d *directive) contradiction() string {
	switch {
	case d.File == "" && len(d.Tables)+len(d.Grants)+len(d.Primaries) == 0:
		return "the master file is missing; write: enum DBFILE [ZONES...], or add a table: enum { numbers FILE { ... } }"
	case len(d.Primaries) > 0 && len(d.Tables)+len(d.Branches)+len(d.Grants) > 0:
		return "a secondary serves what its primary sends; move `numbers`, `branch` and `update` to the primary"
	case len(d.Grants) > 0 && d.FollowsDatabase():
		return "`update` on a zone that follows PostgreSQL would let its servers drift apart; change the table's rows instead"
	case slices.ContainsFunc(d.Tables, isInState) && d.StateDir == "":
		return "a state: table needs a place to keep its rows; add: state DIR"
	case slices.ContainsFunc(d.Tables, hasGuard) && d.StateDir == "":
		return "`guard` needs a place to keep the accepted version; add: state DIR"
	case d.asksForJournal && d.StateDir == "":
		return "`journal` needs a place for its files; add: state DIR"
	case len(d.Grants) > 0 && d.StateDir == "":
		return "`update` needs a place to keep what it accepts; add: state DIR"
	}
	return ""
}

func (d *directive) forZone(origin string, s corefile.Statement) (zoneSetting, error) {
	setting := zoneSetting{Config: d.Config, fall: d.fall, statement: s}
	setting.Origin = origin
	if d.Suffix == "" {
		setting.Suffix = zone.DefaultSuffix(origin, d.topLabels()...)
	} else if !dns.IsSubDomain(d.Suffix, origin) && !dns.IsSubDomain(origin, d.Suffix) {
		return setting, s.Faultf("the zone %s is not under the apex %s; correct `apex`", origin, d.Suffix)
	}
	scope := zone.ScopeOf(origin, setting.Suffix)
	for _, branch := range d.Branches {
		for _, country := range branch.CountryCodes {
			if !scope.Holds(zone.RowKey{First: country, Last: country, Open: true}) {
				return setting, branch.Place.Faultf("the zone %s holds no numbers of %s; remove that code", origin, country)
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
		labels = append(labels, branch.Label)
		if branch.Position > 0 {
			labels = slices.DeleteFunc(labels, func(label string) bool { return label == branch.Label })
		}
	}
	return labels
}

func (d *directive) parseSuffix(s corefile.Statement) error {
	if _, ok := dnswire.PackName(nil, s.Args[0]); !ok {
		return s.Faultf("%q is not a domain name; write one such as e164.arpa", s.Args[0])
	}
	d.Suffix = dns.CanonicalName(s.Args[0])
	return nil
}

var labelPattern = regexp.MustCompile(`^[a-z_][a-z0-9_-]{0,62}$`)

func parseLabel(s corefile.Statement, text string) (string, error) {
	if label := strings.ToLower(text); labelPattern.MatchString(label) {
		return label, nil
	}
	return "", s.Faultf("%q is not a branch label; write one label that starts with a letter, such as carrier or i", text)
}

func (d *directive) parseBranch(s corefile.Statement) error {
	label, err := parseLabel(s, s.Args[0])
	if err != nil {
		return err
	}
	position, err := strconv.Atoi(s.Args[1])
	if err != nil || position < 0 || position > e164.MaxDigits {
		return s.Faultf("%q is not a position; give the count of digits before the label, 0 to 15", s.Args[1])
	}
	branch := authority.Branch{Label: label, Position: position, Place: s.Place}
	for _, text := range s.Args[2:] {
		country, err := e164.Parse(text)
		if err != nil || !country.IsCountryCode() {
			return s.Faultf("%q is not a country code; write one such as +43", text)
		}
		branch.CountryCodes = append(branch.CountryCodes, country)
	}
	for _, other := range d.Branches {
		overlaps := len(other.CountryCodes) == 0 || len(branch.CountryCodes) == 0 ||
			slices.ContainsFunc(branch.CountryCodes, func(code e164.Number) bool {
				return slices.Contains(other.CountryCodes, code)
			})
		if other.Label == label && overlaps {
			return s.Faultf("line %d gives the branch %q a position already; keep one for each country code",
				other.Place.Line, label)
		}
	}
	d.Branches = append(d.Branches, branch)
	return nil
}

func (d *directive) parseReload(s corefile.Statement) (err error) {
	d.Reload, err = s.Interval(s.Args[0])
	return err
}

func (d *directive) parseState(s corefile.Statement) (err error) {
	if d.StateDir, err = filepath.Abs(s.Path(s.Args[0])); err != nil {
		return s.Faultf("%v; give an absolute path", err)
	}
	return nil
}
