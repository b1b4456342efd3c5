// Dialtree is CoreDNS with the enum and irislwz plugins.
package main

import (
	"log"
	"os"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/coremain"

	"github.com/dialtree/dialtree/internal/cli"
	"github.com/dialtree/dialtree/internal/heap"
)

func main() {
	if err := dnsserver.SetDirectives(directives()); err != nil {
		log.Fatal(err)
	}
	env := cli.Env{
		Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr, CoreDNSVersion: coremain.CoreVersion, Validate: validate,
	}
	if status, handled := cli.Main(env, os.Args[1:]); handled {
		os.Exit(status)
	}
	heap.Pace()
	coremain.Run()
}

// validate parses a Corefile and sets up its plugins, but starts none.
func validate(path string, text []byte) error {
	return caddy.ValidateAndExecuteDirectives(caddy.CaddyfileInput{
		Filepath: path, Contents: text, ServerTypeName: "dns",
	}, nil, true)
}
