package image

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/logs"
)

const (
	extension      = ".image"
	draftExtension = ".new"
)

// Folder has the images of one zone. It is made when the first is written.
type Folder struct {
	Path string // If it is empty, no images are kept.
	Log  logs.Logger
}

// File returns the image with a name, or nil if no images are kept. subject says in the log what it holds.
func (f Folder) File(name, subject string) *File {
	if f.Path == "" {
		return nil
	}
	return &File{path: filepath.Join(f.Path, name+extension), subject: subject, log: f.Log}
}

// KeepOnly removes the images that do not have one of the names, and what a crash has left of them.
func (f Folder) KeepOnly(names []string) {
	entries, _ := os.ReadDir(f.Path) // There may be no such folder.
	for _, entry := range entries {
		name, isImage := strings.CutSuffix(strings.TrimSuffix(entry.Name(), draftExtension), extension)
		if !isImage || slices.Contains(names, name) {
			continue
		}
		path := filepath.Join(f.Path, entry.Name())
		if os.Remove(path) == nil {
			f.Log.Info(logs.Printable(fmt.Sprintf("dropped the image %s: the Corefile has changed", path)))
		}
	}
}
