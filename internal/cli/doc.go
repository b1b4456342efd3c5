// Package cli holds the subcommands of the dialtree binary.
//
// [Main] picks the subcommand, runs it and returns the exit status. Each has a file of its name:
// check.go, lookup.go, iris.go and sql.go. An [Env] is all that they know of the process, so a test
// can run them without one, and this package need not know CoreDNS.
//
// Whatever a server or a file says is escaped before it reaches the terminal.
package cli
