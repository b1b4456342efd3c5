package journal

import (
	"errors"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"time"
)

// File is one file of a journal, on its way to a backup.
type File struct {
	Name string
	Data []byte
}

// Files yields the files of the journal in a folder, whether or not a server writes to it. It ends at an error.
func Files(folder string) iter.Seq2[File, error] {
	return func(yield func(File, error) bool) {
		segments, err := listSegments(folder)
		if err != nil {
			yield(File{}, err)
			return
		}
		paths := []string{backupMarkPath(folder)}
		for _, s := range segments {
			paths = append(paths, s.path(folder), s.indexPath(folder))
		}
		for _, path := range paths {
			data, err := os.ReadFile(path)
			// The server deletes the oldest files at any time, and a start makes a missing index anew.
			if errors.Is(err, fs.ErrNotExist) {
				continue
			}
			if !yield(File{filepath.Base(path), data}, err) || err != nil {
				return
			}
		}
	}
}

// Backup writes a journal's files to the folder target. Read them after the state file has been
// copied: they then reach the position in that file, and a start cuts off the rest.
// An earlier copy goes once the new one is on disk.
//
// taken is a time before the state file was copied. A start on the copy knows nothing of what was served since.
func Backup(files iter.Seq2[File, error], target string, taken time.Time) error {
	draft, err := os.MkdirTemp(filepath.Dir(target), ".backup-*.new")
	if err != nil {
		return err
	}
	defer os.RemoveAll(draft)
	isEmpty := true
	for file, err := range files {
		if err == nil {
			err = writeSynced(filepath.Join(draft, filepath.Base(file.Name)), file.Data)
		}
		if err != nil {
			return err
		}
		isEmpty = false
	}
	if isEmpty {
		return nil
	}
	// A backup of a backup keeps the time of the first.
	if _, isMarked := readBackupMark(draft); !isMarked {
		if err := writeSynced(backupMarkPath(draft), []byte(taken.UTC().Format(time.RFC3339Nano)+"\n")); err != nil {
			return err
		}
	}
	return replaceFolder(target, draft)
}

func writeSynced(path string, data []byte) error {
	if err := os.WriteFile(path, data, fileMode); err != nil {
		return err
	}
	return syncFile(path)
}

func replaceFolder(target, draft string) error {
	syncFolder(draft)
	old := draft + ".old"
	if err := os.Rename(target, old); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := os.Rename(draft, target); err != nil {
		_ = os.Rename(old, target) // There may have been none.
		return err
	}
	syncFolder(filepath.Dir(target))
	return os.RemoveAll(old)
}

// syncFolder reports no error, since not every system can sync a folder.
func syncFolder(path string) {
	if folder, err := os.Open(path); err == nil {
		_ = folder.Sync()
		_ = folder.Close()
	}
}
