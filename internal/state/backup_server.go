package state

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"
	bolt "go.etcd.io/bbolt"
)

// A server has its state file locked, and changes it all the time. So it hands out copies itself,
// on a Unix socket beside the file. It reads nothing from there. To whoever connects it sends
// backupGreeting, the size as a 64-bit number, and the file as it is at that moment.

const (
	backupGreeting = "dialtree backup 1\n"
	// backupSilence is how long either side waits for the other. While a copy is being read,
	// the file cannot reuse its pages.
	backupSilence = 30 * time.Second
	// maxSocketPath is the longest path of a socket that every system takes.
	maxSocketPath = 103
)

// socketPath is short whatever the zone's name, since a socket's path has a low limit.
func socketPath(statePath string) string {
	name := fmt.Sprintf("backup-%016x.sock", xxhash.Sum64String(filepath.Base(statePath)))
	return filepath.Join(filepath.Dir(statePath), name)
}

// withSocketAddress calls use with an address for the socket at path. On Linux a path that is
// too long is reached through the descriptor of its folder.
func withSocketAddress(path string, use func(*net.UnixAddr) error) error {
	if len(path) <= maxSocketPath || runtime.GOOS != "linux" {
		return use(&net.UnixAddr{Net: "unix", Name: path})
	}
	folder, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer folder.Close()
	return use(&net.UnixAddr{Net: "unix", Name: fmt.Sprintf("/proc/self/fd/%d/%s", folder.Fd(), filepath.Base(path))})
}

// ServeBackups answers [Backup] until the Store is closed. It is called once at most.
func (s *Store) ServeBackups() error {
	path := socketPath(s.path)
	_ = os.Remove(path) // We have the file's lock, so a socket here is that of a server that was killed.
	listener, err := listenForReaders(s.path, path)
	if err != nil {
		return err
	}
	s.background.Go(func() {
		<-s.closing
		_ = listener.Close()
		_ = os.Remove(path) // The next server removes a socket that is left.
	})
	s.background.Go(func() { s.acceptBackups(listener) })
	return nil
}

// listenForReaders makes the socket at path, for those who may read the state file. A new socket
// has the rights that the umask leaves it. So it is made in a folder that nobody else can enter,
// and moves to its place once it has the right ones.
func listenForReaders(statePath, path string) (*net.UnixListener, error) {
	if runtime.GOOS == "windows" {
		return listenAt(path) // There it has its folder's rights from the start, as the state file does.
	}
	folder := strings.TrimSuffix(path, ".sock") + ".d" // The path within it is no longer than the final one.
	// A server that was killed may have left it. If it stays, Mkdir fails.
	_ = os.RemoveAll(folder)
	if err := os.Mkdir(folder, 0o700); err != nil {
		return nil, err
	}
	defer os.RemoveAll(folder)
	draft := filepath.Join(folder, "s")
	listener, err := listenAt(draft)
	if err != nil {
		return nil, err
	}
	err = admitReaders(statePath, draft)
	if err == nil {
		err = os.Rename(draft, path)
	}
	if err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

func listenAt(path string) (listener *net.UnixListener, err error) {
	err = withSocketAddress(path, func(address *net.UnixAddr) (err error) {
		listener, err = net.ListenUnix("unix", address)
		return err
	})
	if err == nil {
		listener.SetUnlinkOnClose(false) // Its address may name a descriptor that is closed by then.
	}
	return listener, err
}

// admitReaders opens the socket to those who may read the state file. Connecting takes the right to write.
func admitReaders(statePath, socket string) error {
	info, err := os.Stat(statePath)
	if err != nil {
		return err
	}
	readers := info.Mode().Perm() & fs.FileMode(0o444)
	if err := copyOwner(info, socket); err != nil {
		return err
	}
	return os.Chmod(socket, readers|readers>>1)
}

func (s *Store) acceptBackups(listener *net.UnixListener) {
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(100 * time.Millisecond) // The process is out of descriptors for now.
			continue
		}
		sent := make(chan struct{})
		s.background.Go(func() {
			defer close(sent)
			_ = s.sendBackup(conn) // The other side sees that the copy is cut short, and tries again.
		})
		s.background.Go(func() {
			defer conn.Close()
			select {
			case <-sent:
			case <-s.closing:
			}
		})
	}
}

func (s *Store) sendBackup(conn net.Conn) error {
	return s.view(func(tx *bolt.Tx) error {
		out := bufio.NewWriterSize(patientConn{conn}, 256<<10)
		header := binary.BigEndian.AppendUint64([]byte(backupGreeting), uint64(tx.Size()))
		_, _ = out.Write(header) // A bufio.Writer keeps its first error for Flush.
		if _, err := tx.WriteTo(out); err != nil {
			return err
		}
		return out.Flush()
	})
}

// A patientConn fails once the other side has been silent for backupSilence.
type patientConn struct{ conn net.Conn }

func (p patientConn) Write(b []byte) (int, error) {
	_ = p.conn.SetDeadline(time.Now().Add(backupSilence)) // A closed socket fails the write too.
	return p.conn.Write(b)
}

func (p patientConn) Read(b []byte) (int, error) {
	_ = p.conn.SetDeadline(time.Now().Add(backupSilence)) // A closed socket fails the read too.
	return p.conn.Read(b)
}
