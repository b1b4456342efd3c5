//go:build !linux

package load

import "os"

func inodeAndChangeTime(os.FileInfo) (inode uint64, unixNano int64) { return 0, 0 }

func openForWriting(string) bool { return false }
