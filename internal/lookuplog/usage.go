package lookuplog

import (
	"bytes"
	"errors"
	"fmt"
	"io"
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
	// maxRow is more than a row can take: a client's name has up to 63 characters of 4 octets.
	maxRow = 512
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
	// A full disk must not keep the server from starting.
	if _, err := appendRows(path, nil); err != nil && !errors.Is(err, syscall.ENOSPC) {
		return nil, err
	}
	u := &Usage{path: path, log: log, written: map[clients.BillItem]uint64{}}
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
	whole, err := appendRows(u.path, rows)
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
func appendRows(path string, rows []byte) (whole int, err error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_APPEND|os.O_CREATE|syscall.O_NONBLOCK, fileMode)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	if err := prepareForRows(file); err != nil {
		return 0, err
	}
	whole, _, err = appendLines(file, rows) // The next call deals with a torn row.
	return whole, errors.Join(err, file.Sync())
}

// usageStart matches the start of a usage file, with or without its header.
var usageStart = regexp.MustCompile(`^(\x{feff}?time,client,protocol,outcome,count|[-0-9]{10}T[:0-9]{8}Z,)`)

// prepareForRows gives a new file its header. It removes a last row that a crash has cut short,
// since the count in that could be wrong.
func prepareForRows(file *os.File) error {
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file, and could lose rows; name one that is", file.Name())
	}
	size := info.Size()
	head, tail := make([]byte, min(size, maxRow)), make([]byte, min(size, maxRow))
	_, headErr := file.ReadAt(head, 0)
	_, tailErr := file.ReadAt(tail, size-int64(len(tail)))
	if err := errors.Join(headErr, tailErr); err != nil {
		return err
	}
	if !usageStart.Match(head) && !strings.HasPrefix(usageHeader, string(head)) {
		return fmt.Errorf("%s holds something other than usage; name a file of its own", file.Name())
	}
	if torn := len(tail) - bytes.LastIndexByte(tail, '\n') - 1; torn > 0 {
		size -= int64(torn)
		if err := file.Truncate(size); err != nil {
			return err
		}
	}
	if size == 0 {
		_, err = io.WriteString(file, usageHeader)
	}
	return err
}
