package load

import (
	"errors"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

func inodeAndChangeTime(info os.FileInfo) (inode uint64, unixNano int64) {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		return stat.Ino, stat.Ctim.Nano()
	}
	return 0, 0
}

// openForWriting asks for a read lease, which the kernel refuses while there is
// a writer. Only the file's owner, or a process with CAP_LEASE, is told.
func openForWriting(path string) bool {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return false
	}
	defer func() { _ = unix.Close(fd) }()
	var filesystem unix.Statfs_t
	if unix.Fstatfs(fd, &filesystem) == nil {
		// These file systems also refuse a lease when the file server has not granted them one.
		switch uint32(filesystem.Type) {
		case unix.NFS_SUPER_MAGIC, unix.CIFS_SUPER_MAGIC, unix.SMB2_SUPER_MAGIC:
			return false
		}
	}
	_, err = unix.FcntlInt(uintptr(fd), unix.F_SETLEASE, unix.F_RDLCK)
	return errors.Is(err, unix.EAGAIN)
}
