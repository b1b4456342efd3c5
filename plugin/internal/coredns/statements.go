package coredns

import (
	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	clog "github.com/coredns/coredns/plugin/pkg/log"

	"github.com/dialtree/dialtree/internal/corefile"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/logs"
)

// Statements returns a plugin's directives in one server block. It reads the words itself,
// since Caddy's NextBlock cannot nest, and takes the brace of a one-line block for an argument.
func Statements(c *caddy.Controller) (statements []corefile.Statement) {
	root := dnsserver.GetConfig(c).Root
	for c.Next() && c.Val() != "}" {
		s := corefile.Statement{Name: c.Val(), Place: load.Place{File: c.File(), Line: c.Line()}, Root: root}
		for c.NextArg() {
			if c.Val() == "}" {
				return append(statements, s)
			}
			if c.Val() == "{" {
				s.Opens = true
				s.Block = Statements(c)
				break
			}
			s.Args = append(s.Args, c.Val())
		}
		statements = append(statements, s)
	}
	return statements
}

// Logger returns CoreDNS's log for a plugin, in the form that the layers below take.
func Logger(pluginName string) logs.Logger {
	log := clog.NewWithPlugin(pluginName)
	return logs.Logger{
		Info:    func(line string) { log.Info(line) },
		Warning: func(line string) { log.Warning(line) },
		Error:   func(line string) { log.Error(line) },
	}
}
