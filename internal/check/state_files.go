package check

import (
	"slices"
	"sync"
)

// stateFiles are the paths that the plugins name while StateFiles runs. Otherwise it is nil.
var stateFiles struct {
	sync.Mutex
	paths *[]string
}

// NameStateFile tells a running StateFiles of a zone's state file. In a server it does nothing.
func NameStateFile(path string) {
	stateFiles.Lock()
	defer stateFiles.Unlock()
	if stateFiles.paths != nil {
		*stateFiles.paths = append(*stateFiles.paths, path)
	}
}

// StateFiles calls parse, which runs the plugins' setup functions, and returns the sorted
// paths that they have named. No data is loaded.
func StateFiles(parse func() error) (paths []string, err error) {
	collecting.Lock()
	defer collecting.Unlock()
	direct := func(to *[]string) {
		stateFiles.Lock()
		defer stateFiles.Unlock()
		stateFiles.paths = to
	}
	direct(&paths)
	err = parse()
	direct(nil)
	slices.Sort(paths)
	return slices.Compact(paths), err
}
