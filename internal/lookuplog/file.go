package lookuplog

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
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
// If a full disk ends the write inside a line, it removes that part, or else reports partialLine.
func appendLines(file *os.File, lines []byte) (whole int, partialLine bool, err error) {
	written, err := file.Write(lines)
	whole = bytes.LastIndexByte(lines[:written], '\n') + 1
	if whole == written {
		return whole, false, err
	}
	info, statErr := file.Stat()
	partialLine = statErr != nil || !info.Mode().IsRegular() || file.Truncate(info.Size()-int64(written-whole)) != nil
	return whole, partialLine, err
}

// checkIsLog keeps a slip in the Corefile from adding lines to a zone or a table.
// A file that also takes the server's own messages may start with anything.
func checkIsLog(path string) error {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() || isOutput(info) {
		return nil //nolint:nilerr // A file that is missing holds nothing.
	}
	// A crash can leave zeros, and truncating a file that ends inside a line can leave an empty line.
	if first, ok := octetAt(path, 0); ok && first != '{' && first != '\n' && first != 0 {
		return fmt.Errorf("%s holds something other than look-ups; name a file of its own", path)
	}
	return nil
}

func isOutput(info fs.FileInfo) bool {
	return slices.ContainsFunc([]*os.File{os.Stdout, os.Stderr}, func(output *os.File) bool {
		outputInfo, err := output.Stat()
		return err == nil && os.SameFile(info, outputInfo)
	})
}

// endsInsideLine reports whether a regular file lacks its last line end, as it may after a kill.
func endsInsideLine(path string, size int64) bool {
	last, ok := octetAt(path, size-1)
	return ok && last != '\n'
}

func octetAt(path string, offset int64) (octet byte, ok bool) {
	file, err := os.Open(path)
	if err != nil {
		return 0, false
	}
	defer file.Close()
	var read [1]byte
	_, err = file.ReadAt(read[:], offset)
	return read[0], err == nil
}
