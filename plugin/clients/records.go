package clients

import (
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/corefile"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/lookuplog"
)

// This file has the `log` and `usage` lines.

// A recordFile is one such line.
type recordFile struct {
	load.Place
	path    string // absolute, or lookuplog.Stdout
	isUsage bool
	clients []string // those whose look-ups a log takes; empty for all
}

func (b *clientsBlock) parseLog(s corefile.Statement) error {
	return b.addRecordFile(s, recordFile{Place: s.Place, clients: s.Args[1:]})
}

func (b *clientsBlock) parseUsage(s corefile.Statement) error {
	if s.Args[0] == lookuplog.Stdout {
		return s.Faultf("a bill must not depend on who reads the standard output; name a file")
	}
	return b.addRecordFile(s, recordFile{Place: s.Place, isUsage: true})
}

func (b *clientsBlock) addRecordFile(s corefile.Statement, file recordFile) (err error) {
	file.path = s.Args[0]
	if file.path != lookuplog.Stdout {
		if file.path, err = filepath.Abs(s.Path(file.path)); err != nil {
			return s.Faultf("%v", err)
		}
	}
	for _, other := range b.recordFiles {
		if other.path == file.path {
			return s.Faultf("line %d writes to %s already; name another file, or join the lines", other.Line, s.Args[0])
		}
	}
	b.recordFiles = append(b.recordFiles, file)
	return nil
}

// checkRecordFiles finds the faults in `log` and `usage` lines that show without writing.
func (in *instance) checkRecordFiles() error {
	var all []recordFile
	inputs := map[string]bool{}
	for _, b := range in.blocks {
		all = append(all, b.recordFiles...)
		if path, err := filepath.Abs(b.path); err == nil && b.path != "" {
			inputs[path] = true
		}
	}
	for _, file := range all {
		clashes := func(other recordFile) bool { return other.path == file.path && other.isUsage != file.isUsage }
		if inputs[file.path] || slices.ContainsFunc(all, clashes) {
			return file.Faultf("%s has another use in this Corefile; name a file of its own", file.path)
		}
		if file.path == lookuplog.Stdout {
			continue
		}
		if err := lookuplog.CheckPath(file.path); err != nil {
			return file.Faultf("%v", err)
		}
	}
	return nil
}

// openRecords opens a block's files. Release closes them.
func (in *instance) openRecords(b *clientsBlock) (records clients.Records, err error) {
	suffixes := sync.OnceValue(b.Suffixes) // They are known only once enum is prepared.
	for _, file := range b.recordFiles {
		if file.isUsage {
			usage, err := lookuplog.OpenUsage(file.path, log)
			if err != nil {
				return records, file.Faultf("cannot write the usage: %v", err)
			}
			records.Bill = &usage.Bill
			continue
		}
		opened, err := lookuplog.OpenLog(file.path, log)
		if err != nil {
			return records, file.Faultf("cannot write the log: %v", err)
		}
		in.logs = append(in.logs, opened)
		write := func(entry clients.Entry) { opened.Write(&entry, suffixes()) }
		records.Logs = append(records.Logs, clients.Log{Clients: file.clients, Write: write})
	}
	return records, nil
}

// closeLogs closes them side by side, since each may wait for a stalled pipe.
func (in *instance) closeLogs() {
	var closing sync.WaitGroup
	for _, opened := range in.logs {
		closing.Go(opened.Close)
	}
	closing.Wait()
}

// lastLookups is the time that look-ups which are under way get to end, before the last records are written.
const lastLookups = 100 * time.Millisecond

// finishRecords runs when the process ends. CoreDNS goes on answering until it exits, so the blocks
// that keep records stop that first: an answer after the last row would be missing from the bill.
func (in *instance) finishRecords() {
	if instances.Running() != in {
		return
	}
	keepsRecords := false
	for _, b := range in.blocks {
		if len(b.recordFiles) > 0 {
			b.Gate().Close()
			keepsRecords = true
		}
	}
	if keepsRecords {
		time.Sleep(lastLookups)
	}
	lookuplog.FlushUsages(true)
	in.closeLogsOnce.Do(in.closeLogs)
}
