package lookuplog

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// fileMode keeps other users out, since the files tell who has called whom.
const fileMode = 0o640

// CheckPath reports why no file could be made at path, as far as that shows without making one.
func CheckPath(path string) error {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return fmt.Errorf("%s is a folder; name a file in it", path)
	}
	folder := filepath.Dir(path)
	info, err := os.Stat(folder)
	if errors.Is(err, fs.ErrNotExist) || err == nil && !info.IsDir() {
		return fmt.Errorf("there is no folder %s; create it, or correct the path", folder)
	}
	return nil
}

// appendLines writes lines to the end of a file, and returns how many octets of them are there as whole lines.
// It takes back the line in which a full disk has broken the write off, and reports torn if it cannot.
func appendLines(file *os.File, lines []byte) (whole int, torn bool, err error) {
	written, err := file.Write(lines)
	whole = bytes.LastIndexByte(lines[:written], '\n') + 1
	if whole == written {
		return whole, false, err
	}
	info, statErr := file.Stat()
	torn = statErr != nil || !info.Mode().IsRegular() || file.Truncate(info.Size()-int64(written-whole)) != nil
	return whole, torn, err
}

// endsInsideLine reports whether a regular file lacks its last line end, as it may after a kill.
func endsInsideLine(path string, size int64) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	var last [1]byte
	_, err = file.ReadAt(last[:], size-1)
	return err == nil && last[0] != '\n'
}
