package accepted

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const draftExtension = ".new"

// Folder has the files of one zone. It is made when the first is written.
type Folder string

// Path returns where the file with a name lies.
func (f Folder) Path(name string) string { return filepath.Join(string(f), filepath.Base(name)) }

// Remove deletes a file, if it is there.
func (f Folder) Remove(name string) {
	_ = os.Remove(f.Path(name)) // If it stays, KeepOnly meets it at the next start.
}

// KeepOnly removes the files with an extension that do not have one of the names, and what a crash has left of them.
func (f Folder) KeepOnly(extension string, names []string) {
	entries, _ := os.ReadDir(string(f)) // There may be no such folder.
	for _, entry := range entries {
		name := strings.TrimSuffix(entry.Name(), draftExtension)
		if strings.HasSuffix(name, extension) && !slices.Contains(names, name) {
			f.Remove(entry.Name())
		}
	}
}
