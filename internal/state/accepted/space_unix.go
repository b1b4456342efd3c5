//go:build linux || darwin

package accepted

import "golang.org/x/sys/unix"

// freeSpace returns how many octets an ordinary user may still write in a folder.
func freeSpace(folder string) (octets int64, known bool) {
	var disk unix.Statfs_t
	if unix.Statfs(folder, &disk) != nil {
		return 0, false
	}
	return int64(disk.Bavail * uint64(disk.Bsize)), true
}
