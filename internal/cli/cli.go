package cli

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/version"
)

// Version is dialtree's own version.
const Version = version.Number

// The exit statuses. Of several outcomes, the highest is the command's.
const (
	exitOK       = 0 // found, or clean
	exitNegative = 1 // not found, or faulty
	exitTrouble  = 2 // could not ask, or wrong usage
)

// Env is what a command may use of its process.
type Env struct {
	Stdin          io.Reader
	Stdout, Stderr io.Writer
	// CoreDNSVersion is the version of the CoreDNS that is built in.
	CoreDNSVersion string
	// Validate runs the setup of each directive in a Corefile, and starts nothing.
	Validate func(path string, text []byte) error
}

type command struct {
	name, summary string
	run           func(env Env, args []string) int
}

var commands = []command{
	{"lookup", "resolve numbers in user or carrier ENUM", runLookup},
	{"iris", "ask an IRIS server about a name or a number", runIRIS},
	{"check", "load a Corefile's data and report faults, warnings and counts", runCheck},
	{"status", "show the running server's zones and tables, with ages and holds", runStatus},
	{"diff", "show what a table's held version, or a file, would change", runDiff},
	{"accept", "serve a table's held version", runAccept},
	{"revert", "serve a table's version before the last", runRevert},
	{"history", "show who changed a number and when, or its routes at a past time", runHistory},
	{"backup", "copy the state files of a Corefile's zones, while the server runs or not", runBackup},
	{"sql", "print the SQL that lets servers follow a PostgreSQL table", runSQL},
}

// Main runs the command that args, which lack the program's name, ask for.
// It leaves args that are meant for the server unhandled.
func Main(env Env, args []string) (status int, handled bool) {
	if len(args) == 0 {
		return exitOK, false
	}
	name, rest := args[0], args[1:]
	switch name {
	case "version", "-version", "--version":
		fmt.Fprintf(env.Stdout, "dialtree %s\nCoreDNS-%s\n%s/%s, %s\n",
			Version, env.CoreDNSVersion, runtime.GOOS, runtime.GOARCH, runtime.Version())
		return exitOK, true
	case "help", "-h", "-help", "--h", "--help":
		if len(rest) == 0 || strings.HasPrefix(rest[0], "-") {
			printHelp(env.Stdout)
			return exitOK, true
		}
		name, rest = rest[0], []string{"-h"}
	}
	if strings.HasPrefix(name, "-") {
		return exitOK, false
	}
	i := slices.IndexFunc(commands, func(c command) bool { return c.name == name })
	if i < 0 {
		fmt.Fprintf(env.Stderr, "dialtree: %.80q is not a command; see dialtree -h, or serve a Corefile with -conf FILE\n",
			name)
		return exitTrouble, true
	}
	return commands[i].run(env, rest), true
}

func printHelp(w io.Writer) {
	fmt.Fprint(w, "Usage: dialtree [FLAG...]            serve what a Corefile names\n",
		"       dialtree COMMAND [ARG...]\n\nCommands:\n")
	for _, c := range commands {
		fmt.Fprintf(w, "  %-8s %s\n", c.name, c.summary)
	}
	fmt.Fprint(w, "\nFor a command's flags and examples: dialtree COMMAND -h\n\nFlags of the server:\n")
	defer flag.CommandLine.SetOutput(flag.CommandLine.Output())
	flag.CommandLine.SetOutput(w)
	flag.PrintDefaults()
}

// usage is the text of a command's -h, around the list of its flags.
type usage struct {
	synopsis string // what follows "dialtree NAME"
	about    string
	examples string // one a line, indented by two spaces
}

// flags are the flags of one command.
type flags struct {
	*flag.FlagSet
	env   Env
	usage usage
}

func newFlags(env Env, name string, u usage) *flags {
	set := flag.NewFlagSet(name, flag.ContinueOnError)
	set.SetOutput(io.Discard)
	return &flags{set, env, u}
}

// parse reads args, where flags may also follow operands. If ok is false, it
// has printed the help or an error, and the command ends with status.
func (f *flags) parse(args []string) (operands []string, status int, ok bool) {
	for {
		err := f.Parse(args)
		if errors.Is(err, flag.ErrHelp) {
			f.printHelp()
			return nil, exitOK, false
		}
		if err != nil {
			return nil, f.usageError("%v", err), false
		}
		rest := f.Args()
		if used := len(args) - len(rest); len(rest) == 0 || used > 0 && args[used-1] == "--" {
			return append(operands, rest...), exitOK, true
		}
		operands, args = append(operands, rest[0]), rest[1:]
	}
}

func (f *flags) printHelp() {
	w := f.env.Stdout
	fmt.Fprintf(w, "Usage: dialtree %s %s\n\n%s\n\nFlags:\n", f.Name(), f.usage.synopsis, strings.TrimSpace(f.usage.about))
	f.SetOutput(w)
	f.PrintDefaults()
	fmt.Fprintf(w, "\nExamples:\n%s\n", strings.Trim(f.usage.examples, "\n"))
}

// usageError reports wrong usage and returns its exit status.
func (f *flags) usageError(format string, args ...any) int {
	f.complain(format, args...)
	fmt.Fprintf(f.env.Stderr, "For the flags and examples: dialtree %s -h\n", f.Name())
	return exitTrouble
}

// complain prints one line to standard error, under the command's name.
func (f *flags) complain(format string, args ...any) {
	fmt.Fprintf(f.env.Stderr, "dialtree %s: %s\n", f.Name(), logs.Printable(fmt.Sprintf(format, args...)))
}

// writeJSON writes value as one line that is safe to show on a terminal.
func writeJSON[T any](w io.Writer, value T) error {
	var line strings.Builder
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	// The encoder leaves DEL, the C1 controls and the direction marks as they are.
	_, err := fmt.Fprintln(w, replaceControls(strings.TrimSuffix(line.String(), "\n"), func(r rune) string {
		return fmt.Sprintf(`\u%04x`, r)
	}))
	return err
}

// replaceControls respells what a terminal would obey. It also turns each octet that is not UTF-8 into U+FFFD.
func replaceControls(text string, escape func(rune) string) string {
	safe := make([]byte, 0, len(text))
	for _, r := range text {
		if unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp) {
			safe = append(safe, escape(r)...)
		} else {
			safe = utf8.AppendRune(safe, r)
		}
	}
	return string(safe)
}
