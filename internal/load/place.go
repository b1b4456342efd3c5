package load

import (
	"fmt"

	"github.com/dialtree/dialtree/internal/logs"
)

// Place is a line of a file: of the Corefile, a master file or a table.
type Place struct {
	File string
	Line int
}

// Faultf returns a Fault at p. Users' text in the message is made printable.
func (p Place) Faultf(format string, args ...any) Fault {
	return Fault{File: p.File, Line: p.Line, Message: logs.Printable(fmt.Sprintf(format, args...))}
}
