package lookuplog

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/logs"
)

const (
	usageHeader   = "time,client,protocol,outcome,count\n"
	usageInterval = 10 * time.Second
	// blockSize is how much is read at a time of the file's start and end.
	blockSize = 4096
)

// Usage appends to a CSV file what its Bill has counted since the rows before.
// It lasts as long as the process, so a look-up that outlasts its Corefile is still billed.
type Usage struct {
	Bill clients.Bill

	path    string
	log     logs.Logger
	failing atomic.Bool

	mu       sync.Mutex // held while writing
	written  map[clients.BillItem]uint64
	warnings logs.Throttle
}

var usages = struct {
	sync.Mutex
	byPath map[string]*Usage
}{byPath: map[string]*Usage{}}

// OpenUsage returns the Usage for a path. It fails if the file could never take rows.
func OpenUsage(path string, log logs.Logger) (*Usage, error) {
	usages.Lock()
	defer usages.Unlock()
	if u := usages.byPath[path]; u != nil {
		return u, nil
	}
	u := &Usage{path: path, log: log, written: map[clients.BillItem]uint64{}}
	// A full disk must not keep the server from starting.
	if _, err := u.appendRows(nil); err != nil && !errors.Is(err, syscall.ENOSPC) {
		return nil, err
	}
	usages.byPath[path] = u
	go func() {
		for range time.Tick(usageInterval) {
			u.flush(false)
		}
	}()
	return u, nil
}

func allUsages() []*Usage {
	usages.Lock()
	defer usages.Unlock()
	return slices.Collect(maps.Values(usages.byPath))
}

// FailingUsages reports for each path whether the last rows could not be written.
func FailingUsages() map[string]bool {
	failing := map[string]bool{}
	for _, u := range allUsages() {
		failing[u.path] = u.failing.Load()
	}
	return failing
}

// FlushUsages writes all that has been counted, but waits only briefly for a stalled disk.
// If the process is ending, rows that a file does not take go to the server's log.
func FlushUsages(ending bool) {
	var flushes sync.WaitGroup
	for _, u := range allUsages() {
		flushes.Go(func() { u.flush(ending) })
	}
	done := make(chan struct{})
	go func() {
		flushes.Wait()
		close(done)
	}()
	select {
	case <-done:
	case <-time.After(closeTimeout):
	}
}

func (u *Usage) flush(ending bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	now := time.Now().UTC().Format(time.RFC3339)
	lines := slices.DeleteFunc(u.Bill.Lines(), func(l clients.BillLine) bool { return l.Count == u.written[l.BillItem] })
	if len(lines) == 0 {
		return
	}
	var rows []byte
	for _, l := range lines {
		// clients.CheckName allows nothing that CSV would quote, or that a spreadsheet would run.
		rows = fmt.Appendf(rows, "%s,%s,%s,%s,%d\n",
			now, l.Client, l.Protocol, clients.Outcomes[l.Outcome], l.Count-u.written[l.BillItem])
	}
	whole, err := u.appendRows(rows)
	done := bytes.Count(rows[:whole], []byte("\n"))
	u.failing.Store(err != nil)
	switch {
	case err == nil:
	case ending:
		u.log.Error(logs.Printable(fmt.Sprintf("cannot write the usage: %v", err)))
		for row := range strings.Lines(string(rows[whole:])) {
			u.log.Error(fmt.Sprintf("add this row to %s: %s", logs.Printable(u.path), strings.TrimSpace(row)))
		}
		done = len(lines)
	case u.warnings.Admit(1, time.Minute):
		u.log.Error(logs.Printable(fmt.Sprintf("cannot write the usage, which is kept in memory until then: %v", err)))
	}
	for _, l := range lines[:done] {
		u.written[l.BillItem] = l.Count
	}
}

// appendRows returns how many octets of rows the file has taken as whole rows.
// It opens the file each time, so that the file may be moved away whenever a bill is made.
func (u *Usage) appendRows(rows []byte) (whole int, err error) {
	file, err := os.OpenFile(u.path, os.O_RDWR|os.O_APPEND|os.O_CREATE|syscall.O_NONBLOCK, fileMode)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	if err := u.prepareForRows(file); err != nil {
		return 0, err
	}
	whole, _, err = appendLines(file, rows) // The next call deals with a partial row.
	return whole, errors.Join(err, file.Sync())
}

// usageStart matches the start of a usage file, with or without its header.
var usageStart = regexp.MustCompile(`^(\x{feff}?time,client,protocol,outcome,count|[-0-9]{10}T[:0-9]{8}Z,)`)

// prepareForRows gives a new file its header. It removes a last row that a crash has cut short,
// since the count in that could be wrong.
func (u *Usage) prepareForRows(file *os.File) error {
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file, and could lose rows; name one that is", u.path)
	}
	head := make([]byte, min(info.Size(), blockSize))
	if _, err := file.ReadAt(head, 0); err != nil {
		return err
	}
	// A power cut can leave zeros in the place of what was written last.
	head = bytes.TrimRight(head, "\x00")
	if !usageStart.Match(head) && !strings.HasPrefix(usageHeader, string(head)) {
		return fmt.Errorf("%s holds something other than usage; name a file of its own", u.path)
	}
	end, partialRow, err := lastLineEnd(file, info.Size())
	if err == nil && end < info.Size() {
		u.log.Warning(fmt.Sprintf("%s: removing the last row, which has no line end: %.400q",
			logs.Printable(u.path), partialRow))
		err = file.Truncate(end)
	}
	if err == nil && end == 0 {
		_, err = file.WriteString(usageHeader)
	}
	return err
}

// lastLineEnd returns the offset after the file's last line end, or 0, and the start of what follows there.
func lastLineEnd(file *os.File, size int64) (end int64, rest []byte, err error) {
	for end = size; end > 0; {
		rest = make([]byte, min(end, blockSize))
		end -= int64(len(rest))
		if _, err := file.ReadAt(rest, end); err != nil {
			return 0, nil, err
		}
		if at := bytes.LastIndexByte(rest, '\n'); at >= 0 {
			return end + int64(at) + 1, rest[at+1:], nil
		}
	}
	return 0, rest, nil
}
