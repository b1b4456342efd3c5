package cli

import (
	"fmt"
	"strings"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/control"
	"github.com/dialtree/dialtree/internal/logs"
)

var acceptUsage = usage{
	synopsis: "[-conf FILE] [-zone ZONE] [-json] TABLE",
	about: `
Have the running server serve a table's held version. See first what that does,
with dialtree diff. Run it as a user who may write the state folder.
Exit status: 0 once it is served, 1 if the server refuses, 2 if it cannot be asked.`,
	examples: `
  dialtree accept ported`,
}

var revertUsage = usage{
	synopsis: "[-conf FILE] [-zone ZONE] [-json] TABLE",
	about: `
Have the running server serve a table as it was before the last version that files
brought, under a new serial. The files are held until they change, or until
dialtree accept. Run it as a user who may write the state folder.
Exit status: 0 once it is served, 1 if the server refuses, 2 if it cannot be asked.`,
	examples: `
  dialtree revert ported`,
}

func runAccept(env Env, args []string) int {
	return changeTable(newServerCommand(env, "accept", acceptUsage), args, control.Client.Accept)
}

func runRevert(env Env, args []string) int {
	return changeTable(newServerCommand(env, "revert", revertUsage), args, control.Client.Revert)
}

func changeTable(c *serverCommand, args []string, change func(control.Client, string) (authority.Outcome, error)) int {
	operands, status, ok := c.parse(args)
	if !ok {
		return status
	}
	if len(operands) != 1 {
		return c.usageError("name one table; dialtree status lists them")
	}
	z, t, err := c.table(operands[0])
	if err != nil {
		return c.failed(err)
	}
	outcome, err := change(clientOf(z), t.Policy.Name)
	if err != nil {
		return c.failed(err)
	}
	return printResult(c, outcome, func(out *strings.Builder, o authority.Outcome) {
		fmt.Fprintf(out, "%s in %s is served under serial %d: ", logs.Printable(o.Table), logs.Printable(o.Zone), o.Serial)
		writeRowCounts(out, o.Counts)
	})
}
