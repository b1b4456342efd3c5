//go:build unix

package state

import (
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

// A socket that bind has just made has the right to execute, whatever the umask says of others.
func TestTheBackupSocketNeverHasOtherRightsThanItsLast(t *testing.T) {
	dir := t.TempDir()
	statePath := filepath.Join(dir, "db")
	check(t, os.WriteFile(statePath, nil, 0o600))
	path := backupSocket.path(statePath)
	check(t, os.MkdirAll(path[:len(path)-len("sock")]+"d/left-by-a-kill", 0o755))
	for range 100 {
		first := make(chan fs.FileMode, 1)
		go func() {
			for t.Context().Err() == nil {
				if info, err := os.Lstat(path); err == nil {
					first <- info.Mode().Perm()
					return
				}
			}
		}()
		listener, err := listenPrivately(path, func(socket string) error { return backupSocket.admit(statePath, socket) })
		check(t, err)
		if mode := <-first; mode != 0o600 {
			t.Fatalf("the socket appears with the mode %v", mode)
		}
		check(t, listener.Close())
		check(t, os.Remove(path))
	}
	if left, _ := os.ReadDir(dir); len(left) != 1 {
		t.Errorf("the folder has %v", left)
	}
}
