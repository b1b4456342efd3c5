package state

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/cespare/xxhash/v2"
)

// Socket is one of the Unix sockets that a running server has beside a state file.
// The file system decides who may connect, so the server never has to ask.
type Socket string

const (
	backupSocket Socket = "backup"
	// ReadSocket is open to those who may read the state file.
	ReadSocket Socket = "read"
	// WriteSocket is open to those who may write the state folder.
	WriteSocket Socket = "write"
)

// maxSocketPath is the longest path of a socket that every system takes.
const maxSocketPath = 103

// path is short whatever the zone's name, since a socket's path has a low limit.
func (kind Socket) path(statePath string) string {
	name := fmt.Sprintf("%s-%016x.sock", kind, xxhash.Sum64String(filepath.Base(statePath)))
	return filepath.Join(filepath.Dir(statePath), name)
}

// Dial connects to the server that has the state file at statePath.
func (kind Socket) Dial(statePath string) (conn net.Conn, err error) {
	err = withSocketAddress(kind.path(statePath), func(address *net.UnixAddr) (err error) {
		conn, err = net.Dial(address.Net, address.Name)
		return err
	})
	return conn, err
}

// Listen opens a socket, and closes it with the Store.
func (s *Store) Listen(kind Socket) (net.Listener, error) {
	path := kind.path(s.path)
	_ = os.Remove(path) // We have the file's lock, so a socket here is that of a server that was killed.
	listener, err := listenPrivately(path, func(socket string) error { return kind.admit(s.path, socket) })
	if err != nil {
		return nil, err
	}
	s.background.Go(func() {
		<-s.closing
		_ = listener.Close()
		_ = os.Remove(path) // The next server removes a socket that is left.
	})
	return listener, nil
}

// admit gives a socket its owner and its rights. Connecting takes the right to write.
func (kind Socket) admit(statePath, socket string) error {
	const mayRead, mayWrite fs.FileMode = 0o444, 0o222
	model := statePath
	if kind == WriteSocket {
		model = filepath.Dir(statePath)
	}
	info, err := os.Stat(model)
	if err != nil {
		return err
	}
	admitted := info.Mode() & mayRead >> 1
	if kind == WriteSocket {
		admitted = info.Mode() & mayWrite
	}
	if kind == WriteSocket && info.Mode()&fs.ModeSticky != 0 {
		admitted &= 0o200 // In such a folder the others cannot replace the server's files either.
	}
	if copyOwner(info, socket) != nil {
		admitted &^= 0o070 // The socket's group is another one, which must not get these rights.
	}
	return os.Chmod(socket, admitted|admitted<<1)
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

// listenPrivately makes the socket at path, and has admit give it its rights. A new socket
// has the rights that the umask leaves it. So it is made in a folder that nobody else can enter,
// and moves to its place once it has the right ones.
func listenPrivately(path string, admit func(socket string) error) (*net.UnixListener, error) {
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
	err = admit(draft)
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
