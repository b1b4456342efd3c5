package clients

import (
	"slices"
	"time"

	"github.com/coredns/caddy"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/corefile"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/plugin/internal/block"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
	"github.com/dialtree/dialtree/plugin/internal/watch"
)

// A clientsBlock is the `clients` directive of one server block.
type clientsBlock struct {
	*block.Block
	place       load.Place
	path        string // "" if all clients are in the Corefile
	reload      time.Duration
	roster      clients.Roster // has the clients of the Corefile
	strangers   clients.Strangers
	recordFiles []recordFile

	list *load.Watched[*clients.List] // nil until the instance is prepared
}

const (
	clientUsage = "client NAME NETWORK... [rate N]"
	othersUsage = "others refuse|drop|allow [rate N]"
)

var syntax = corefile.Syntax[clientsBlock]{
	{Usage: clientUsage, MinArgs: 2, MaxArgs: corefile.Unbounded, Repeats: true, Apply: (*clientsBlock).parseClient},
	{Usage: othersUsage, MinArgs: 1, MaxArgs: 3, Apply: (*clientsBlock).parseOthers},
	{Usage: "reload DURATION", MinArgs: 1, MaxArgs: 1, Apply: (*clientsBlock).parseReload},
	{
		Usage: "log FILE|stdout [CLIENT...]", MinArgs: 1, MaxArgs: corefile.Unbounded, Repeats: true,
		Apply: (*clientsBlock).parseLog,
	},
	{Usage: "usage FILE", MinArgs: 1, MaxArgs: 1, Apply: (*clientsBlock).parseUsage},
}

func parse(c *caddy.Controller) (*clientsBlock, error) {
	statements := coredns.Statements(c)
	s := statements[0]
	if len(statements) > 1 {
		return nil, statements[1].Faultf("line %d has this block's clients already; join the two", s.Line)
	}
	if len(s.Args) > 1 {
		return nil, s.WrongArguments("clients [FILE] { ... }")
	}
	if len(s.Args) == 0 && len(s.Block) == 0 {
		return nil, s.Faultf("nobody could ask; name a file, or add a block with: %s", clientUsage)
	}
	b := &clientsBlock{
		Block: block.Of(c), place: s.Place, reload: watch.DefaultInterval,
		strangers: clients.Strangers{Verdict: clients.Refuse},
	}
	if len(s.Args) == 1 {
		b.path = s.Path(s.Args[0])
	}
	if err := syntax.Apply(b, s.Block); err != nil {
		return nil, err
	}
	saysWhoMayAsk := func(line corefile.Statement) bool { return line.Name == "client" || line.Name == "others" }
	if len(b.recordFiles) > 0 && b.path == "" && !slices.ContainsFunc(s.Block, saysWhoMayAsk) {
		return nil, s.Faultf("nobody could ask; to record everybody's look-ups, add: others allow")
	}
	return b, nil
}

// cutRate takes `rate N` off the end of the arguments. Without it, the rate is 0.
func cutRate(args []string) (rest []string, rate int, err error) {
	at := len(args) - 2
	if at < 0 || args[at] != "rate" {
		return args, 0, nil
	}
	rate, err = clients.ParseRate(args[at+1])
	return args[:at], rate, err
}

func (b *clientsBlock) parseClient(s corefile.Statement) error {
	networks, rate, err := cutRate(s.Args[1:])
	if err != nil {
		return s.Faultf("%v", err)
	}
	if len(networks) == 0 || slices.Contains(networks, "rate") {
		return s.WrongArguments(clientUsage)
	}
	if err := addClient(&b.roster, s.Args[0], networks, rate); err != nil {
		return s.Faultf("%v", err)
	}
	return nil
}

var strangerVerdicts = map[string]clients.Verdict{
	"refuse": clients.Refuse, "drop": clients.Drop, "allow": clients.Admit,
}

func (b *clientsBlock) parseOthers(s corefile.Statement) error {
	rest, rate, err := cutRate(s.Args[1:])
	if err != nil {
		return s.Faultf("%v", err)
	}
	verdict, ok := strangerVerdicts[s.Args[0]]
	if !ok || len(rest) > 0 {
		return s.WrongArguments(othersUsage)
	}
	b.strangers = clients.Strangers{Verdict: verdict, Rate: rate}
	return nil
}

func (b *clientsBlock) parseReload(s corefile.Statement) (err error) {
	b.reload, err = s.Interval(s.Args[0])
	return err
}
