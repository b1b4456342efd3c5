//go:build !unix

package state

import "io/fs"

// copyOwner has nothing to do where a file takes its rights from its folder.
func copyOwner(fs.FileInfo, string) error { return nil }
