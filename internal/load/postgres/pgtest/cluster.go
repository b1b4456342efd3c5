// Package pgtest runs throwaway PostgreSQL clusters for tests and benchmarks.
// Each listens only on a socket in its own folder, unless ServeTLS adds a port on loopback.
package pgtest

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
)

// Owner is the superuser. It alone needs no password.
const Owner = "owner"

// Programs returns the folder of PostgreSQL's server programs, or "".
func Programs() string {
	if debian, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(debian) > 0 {
		return filepath.Dir(debian[len(debian)-1])
	}
	if path, err := exec.LookPath("initdb"); err == nil {
		return filepath.Dir(path)
	}
	return ""
}

// Cluster is one PostgreSQL server.
type Cluster struct {
	Dir      string // holds the socket
	Port     int    // part of the socket's name
	settings []string
	server   *exec.Cmd // nil while stopped
}

// New starts an empty cluster with settings such as "fsync=off".
func New(settings ...string) (*Cluster, error) {
	return create(settings, func(c *Cluster) error {
		if err := c.run("initdb", "-D", c.data(), "-U", Owner, "-E", "UTF8", "--no-locale", "--no-sync"); err != nil {
			return err
		}
		access := "local all,replication " + Owner + " trust\nlocal all all scram-sha-256\n" +
			"hostssl all all 127.0.0.1/32 scram-sha-256\n"
		return os.WriteFile(filepath.Join(c.data(), "pg_hba.conf"), []byte(access), 0o600)
	})
}

// Standby starts a hot standby of c.
func (c *Cluster) Standby() (*Cluster, error) {
	return create(c.settings, func(standby *Cluster) error {
		return standby.run("pg_basebackup", "-d", c.URL(Owner, "postgres"), "-D", standby.data(), "-R", "-c", "fast",
			"--no-sync")
	})
}

func create(settings []string, fill func(*Cluster) error) (*Cluster, error) {
	dir, err := os.MkdirTemp("", "pg")
	if err != nil {
		return nil, err
	}
	c := &Cluster{Dir: dir, Port: 5432, settings: settings}
	if err = handOver(dir); err == nil {
		err = fill(c)
	}
	if err == nil {
		err = c.Start()
	}
	if err != nil {
		return nil, errors.Join(err, c.Remove())
	}
	return c, nil
}

func (c *Cluster) data() string { return filepath.Join(c.Dir, "data") }

func (c *Cluster) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(Programs(), program), args...)
	cmd.Dir, cmd.SysProcAttr, cmd.Env = c.Dir, unprivileged(), []string{"LC_ALL=C"}
	return cmd
}

func (c *Cluster) run(program string, args ...string) error {
	if out, err := c.command(program, args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", program, err, out)
	}
	return nil
}

// URL returns the address of a database. user may be NAME:PASSWORD.
func (c *Cluster) URL(user, database string) string {
	return "postgres://" + user + "@/" + url.PathEscape(database) +
		"?port=" + strconv.Itoa(c.Port) + "&sslmode=disable&host=" + c.Dir
}

// Start runs a stopped cluster, and waits until it answers.
func (c *Cluster) Start() error {
	args := []string{"-D", c.data(), "-k", c.Dir, "-h", "", "-p", strconv.Itoa(c.Port)}
	for _, setting := range c.settings {
		args = append(args, "-c", setting)
	}
	return c.launch(c.command("postgres", args...))
}

func (c *Cluster) launch(server *exec.Cmd) error {
	log, err := os.Create(filepath.Join(c.Dir, "log"))
	if err != nil {
		return err
	}
	defer log.Close()
	server.Stderr = log
	if err := server.Start(); err != nil {
		return err
	}
	c.server = server
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if err = c.Exec("postgres", "SELECT"); err == nil {
			return nil
		}
	}
	text, _ := os.ReadFile(log.Name())
	return fmt.Errorf("PostgreSQL did not start: %w: %s", err, text)
}

// Stop shuts the cluster down, dropping its connections.
func (c *Cluster) Stop() error {
	if c.server == nil {
		return nil
	}
	server := c.server
	c.server = nil
	return errors.Join(server.Process.Signal(os.Interrupt), server.Wait())
}

// Crash ends the cluster at once, without sending its standbys what they lack.
func (c *Cluster) Crash() error {
	server := c.server
	c.server = nil
	return errors.Join(server.Process.Signal(syscall.SIGQUIT), server.Wait())
}

// ServeTLS restarts the cluster so that it also takes TLS on a port of 127.0.0.1. The certificate and
// its key are in PEM form.
func (c *Cluster) ServeTLS(port int, certificate, key []byte) error {
	for name, contents := range map[string][]byte{"server.crt": certificate, "server.key": key} {
		path := filepath.Join(c.data(), name)
		if err := errors.Join(os.WriteFile(path, contents, 0o600), handOver(path)); err != nil {
			return err
		}
	}
	c.Port, c.settings = port, append(slices.Clip(c.settings), "ssl=on", "listen_addresses=127.0.0.1")
	return errors.Join(c.Stop(), c.Start())
}

// Pooler starts pgbouncer, the program at path, in transaction mode before c. It has one connection to
// each database, which all clients share as user, given as NAME:PASSWORD. The result's URL leads to it.
func (c *Cluster) Pooler(path, user string) (*Cluster, error) {
	dir, err := os.MkdirTemp("", "pg")
	if err != nil {
		return nil, err
	}
	pooler := &Cluster{Dir: dir, Port: c.Port}
	name, password, _ := strings.Cut(user, ":")
	config := fmt.Sprintf("[databases]\n* = host=%s port=%d user=%s password=%s\n[pgbouncer]\nunix_socket_dir = %s\n"+
		"listen_port = %[2]d\nauth_type = any\npool_mode = transaction\ndefault_pool_size = 1\n"+
		"server_reset_query_always = 1\n", c.Dir, c.Port, name, password, dir)
	server := exec.Command(path, "pgbouncer.ini")
	server.Dir, server.SysProcAttr = dir, unprivileged()
	err = errors.Join(handOver(dir), os.WriteFile(filepath.Join(dir, "pgbouncer.ini"), []byte(config), 0o644))
	if err == nil {
		err = pooler.launch(server)
	}
	if err != nil {
		return nil, errors.Join(err, pooler.Remove())
	}
	return pooler, nil
}

// Remove stops the cluster and deletes its files.
func (c *Cluster) Remove() error { return errors.Join(c.Stop(), os.RemoveAll(c.Dir)) }

// Connect returns a connection of the Owner.
func (c *Cluster) Connect(database string) (*pgx.Conn, error) {
	return pgx.Connect(context.Background(), c.URL(Owner, database))
}

// Exec runs each script in turn as the Owner, on one connection.
func (c *Cluster) Exec(database string, scripts ...string) error {
	conn, err := c.Connect(database)
	if err != nil {
		return err
	}
	defer conn.Close(context.Background())
	for _, script := range scripts {
		if _, err := conn.Exec(context.Background(), script); err != nil {
			return fmt.Errorf("%.80s: %w", strings.TrimSpace(script), err)
		}
	}
	return nil
}
