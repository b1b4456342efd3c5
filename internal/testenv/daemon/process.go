// Package daemon runs dialtree and other name servers as child processes on
// loopback, for tests and for the benchmark.
package daemon

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"time"
)

// stopGrace is how long a process has to end by itself before it is killed.
const stopGrace = 20 * time.Second

// ErrExited reports that a process ended while it was being waited for.
var ErrExited = errors.New("the process exited")

// forking keeps the start of a child and the probing of a port apart.
var forking sync.RWMutex

// Process is a running child whose output is kept.
type Process struct {
	cmd  *exec.Cmd
	done chan struct{}
	log  logBuffer
}

// Start runs argv in dir. The caller must Stop or Kill it.
func Start(dir string, argv ...string) (*Process, error) {
	p := &Process{cmd: exec.Command(argv[0], argv[1:]...), done: make(chan struct{})}
	p.cmd.Dir, p.cmd.Env = dir, childEnvironment()
	p.cmd.Stdout, p.cmd.Stderr = &p.log, &p.log
	p.cmd.SysProcAttr = childAttributes()
	p.cmd.WaitDelay = time.Second // a grandchild may hold the pipe
	forking.RLock()
	err := p.cmd.Start()
	forking.RUnlock()
	if err != nil {
		return nil, err
	}
	go func() {
		_ = p.cmd.Wait() // ExitCode has the outcome
		close(p.done)
	}()
	return p, nil
}

// PID returns the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Log returns all that the process has written so far.
func (p *Process) Log() string { return p.log.String() }

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// ExitCode waits for the process to end and returns its status, or -1 after a signal.
func (p *Process) ExitCode() int {
	<-p.done
	return p.cmd.ProcessState.ExitCode()
}

// Signal sends a signal to the process.
func (p *Process) Signal(signal os.Signal) error { return p.cmd.Process.Signal(signal) }

// Stop asks the process to end, and reports whether it did so without being killed.
func (p *Process) Stop() bool {
	terminate(p.cmd.Process)
	select {
	case <-p.done:
		return true
	case <-time.After(stopGrace):
		p.Kill()
		return false
	}
}

// Kill ends the process and its children at once.
func (p *Process) Kill() {
	if !p.Exited() {
		killGroup(p.cmd.Process)
	}
	<-p.done
}

// Await polls until ready is true, the process ends or the time is up.
func (p *Process) Await(timeout time.Duration, ready func() bool) error {
	deadline := time.Now().Add(timeout)
	for {
		exited := p.Exited() // read first, so that ready sees the last of the log
		switch {
		case ready():
			return nil
		case exited:
			return ErrExited
		case time.Now().After(deadline):
			return fmt.Errorf("not ready after %v", timeout)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

// LookPath finds a program on PATH or where servers are installed.
func LookPath(name string) (string, error) {
	if path, err := exec.LookPath(name); err == nil {
		return path, nil
	}
	for _, dir := range []string{"/usr/sbin", "/usr/local/sbin", "/sbin"} {
		if path, err := exec.LookPath(filepath.Join(dir, name)); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is not installed", name)
}
