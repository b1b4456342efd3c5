//go:build unix

package state

import (
	"io/fs"
	"os"
	"syscall"
)

// copyOwner gives the file at path the group of another, and its user too if this process may.
func copyOwner(of fs.FileInfo, path string) error {
	stat, ok := of.Sys().(*syscall.Stat_t)
	if !ok || os.Chown(path, int(stat.Uid), int(stat.Gid)) == nil {
		return nil
	}
	err := os.Chown(path, -1, int(stat.Gid))
	if of.Mode().Perm()&0o070 == 0 {
		return nil // The group has no rights, so it does not matter which it is.
	}
	return err
}
