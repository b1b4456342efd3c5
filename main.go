// Dialtree is CoreDNS with the enum and irislwz plugins.
package main

import (
	"log"
	"os"
	"os/signal"
	"runtime"
	"syscall"
	"time"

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
	paceCollector()
	insistOnTermination()
	coremain.Run()
}

func paceCollector() {
	started := heap.Pace()
	caddy.RegisterEventHook("heap", func(event caddy.EventName, _ any) error {
		if event == caddy.InstanceStartupEvent {
			started()
		}
		return nil
	})
}

// validate parses a Corefile and sets up its plugins, but starts none.
func validate(path string, text []byte) error {
	return caddy.ValidateAndExecuteDirectives(caddy.CaddyfileInput{
		Filepath: path, Contents: text, ServerTypeName: "dns",
	}, nil, true)
}

// insistOnTermination repeats a SIGTERM until the process ends. Caddy has room for one waiting
// signal, and would drop a SIGTERM that comes while one SIGUSR1 is at work and another waits.
func insistOnTermination() {
	self, err := os.FindProcess(os.Getpid())
	if err != nil || runtime.GOOS == "windows" {
		return
	}
	asked := make(chan os.Signal, 1)
	signal.Notify(asked, syscall.SIGTERM)
	go func() {
		<-asked
		for range time.Tick(100 * time.Millisecond) {
			_ = self.Signal(syscall.SIGTERM) // A process may always signal itself.
		}
	}()
}
