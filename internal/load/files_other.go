//go:build !linux

package load

import "os"

func changeTime(os.FileInfo) int64 { return 0 }

func openForWriting(string) bool { return false }
