package journal

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"
)

// Backup copies the journal in a folder to target, whether or not a server writes to it.
// Call it after the state file has been copied: the copy then reaches the position in that
// file, and a start cuts off the rest. An earlier copy goes once the new one is on disk.
//
// taken is a time before the state file was copied. A start on the copy knows nothing of what was served since.
func Backup(folder, target string, taken time.Time) error {
	if earlier, unstarted := readBackupMark(folder); unstarted {
		taken = earlier
	}
	segments, err := listSegments(folder)
	if err != nil || len(segments) == 0 {
		return err
	}
	draft, err := os.MkdirTemp(filepath.Dir(target), ".backup-*.new")
	if err != nil {
		return err
	}
	defer os.RemoveAll(draft)
	for _, s := range segments {
		// An index that is lacking is made anew at the start.
		err := errors.Join(copyFile(s.path(folder), s.path(draft)), copyFile(s.indexPath(folder), s.indexPath(draft)))
		if err != nil {
			return err
		}
	}
	mark := backupMarkPath(draft)
	if err := os.WriteFile(mark, []byte(taken.UTC().Format(time.RFC3339Nano)+"\n"), fileMode); err != nil {
		return err
	}
	if err := syncFile(mark); err != nil {
		return err
	}
	return replaceFolder(target, draft)
}

// copyFile passes over a file that is missing, since the server deletes the oldest at any time.
func copyFile(from, to string) error {
	source, err := os.Open(from)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, fileMode)
	if err != nil {
		return err
	}
	_, err = io.Copy(target, source)
	return errors.Join(err, target.Sync(), target.Close())
}

func replaceFolder(target, draft string) error {
	old := draft + ".old"
	if err := os.Rename(target, old); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := os.Rename(draft, target); err != nil {
		_ = os.Rename(old, target) // There may have been none.
		return err
	}
	return os.RemoveAll(old)
}
