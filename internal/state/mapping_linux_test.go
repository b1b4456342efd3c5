package state

import (
	"os"
	"regexp"
	"strconv"
	"testing"
)

func TestACopyIsNotKeptResident(t *testing.T) {
	path := Path(t.TempDir(), origin)
	resident := regexp.MustCompile(regexp.QuoteMeta(path) + `\n(?s:.*?)Rss: +(\d+) kB`)
	checkResident := func(after string) {
		mappings, err := os.ReadFile("/proc/self/smaps")
		check(t, err)
		match := resident.FindSubmatch(mappings)
		if match == nil {
			t.Fatalf("%s is not mapped", path)
		}
		// The kernel may map two megabytes for the one page that ends a transaction.
		if size, _ := strconv.Atoi(string(match[1])); size > 4<<10 {
			t.Errorf("after %s, %d KiB of the file are resident", after, size)
		}
	}
	s := open(t, path)
	check(t, s.Copy("remote").Rewrite(megabytes(8)))
	checkResident("Rewrite")
	check(t, s.Close())
	s = open(t, path)
	checkResident("Open")
	check(t, s.Copy("remote").Replay(func(chunk []byte) error {
		checksum(nil, chunk)
		return nil
	}))
	checkResident("Replay")
}
