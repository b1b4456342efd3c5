package state

import (
	bolt "go.etcd.io/bbolt"
	"golang.org/x/sys/unix"
)

// releaseMapping takes the pages of the file that have been read out of the server's resident
// memory. They stay in the kernel's cache, and come back when they are read again.
// bbolt maps its file for reading only, and does not move the mapping while tx is open.
func releaseMapping(tx *bolt.Tx) {
	// After a failure the server only looks larger than it is.
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, tx.DB().Info().Data, uintptr(tx.Size()), unix.MADV_DONTNEED)
}
