package lookuplog

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/logs"
)

// Stdout is the path that stands for the standard output.
const Stdout = "stdout"

const (
	// Lines wait in up to 32 MiB of chunks, which is over two seconds of 50,000 look-ups a second.
	chunkSize   = 128 << 10
	maxChunks   = 256
	spareChunks = 8

	flushInterval  = 100 * time.Millisecond
	reopenInterval = time.Second
	// closeTimeout is how long a reload or a shutdown waits for a stalled disk or pipe.
	closeTimeout = 2 * time.Second
)

// Log appends lines to one file. Its methods may be called from any goroutine.
type Log struct {
	path    string
	log     logs.Logger
	dropped atomic.Uint64
	users   int // guarded by the lock of openLogs

	mu      sync.Mutex
	filling []byte // the chunk that takes the next line
	closed  bool

	full, spare chan []byte
	done        chan struct{} // closed when the writer has ended

	// The rest is the writer's, except that Close may close the file under it.
	file        atomic.Pointer[os.File] // nil while it cannot be opened
	partialLine bool                    // the file ends inside a line
	failure     error                   // the latest, until it is reported
	reported    uint64                  // how many dropped lines have been reported
	warnings    logs.Throttle
}

var openLogs = struct {
	sync.Mutex
	byPath map[string]*Log
}{byPath: map[string]*Log{}}

var allDropped atomic.Uint64

// OpenLog returns the Log for a path, which the caller must Close. A named pipe need not have a reader yet.
func OpenLog(path string, log logs.Logger) (*Log, error) {
	openLogs.Lock()
	defer openLogs.Unlock()
	if l := openLogs.byPath[path]; l != nil {
		l.users++
		return l, nil
	}
	if path != Stdout {
		if err := checkIsLog(path); err != nil {
			return nil, err
		}
	}
	l := &Log{
		path: path, log: log, users: 1,
		full: make(chan []byte, maxChunks), spare: make(chan []byte, spareChunks), done: make(chan struct{}),
	}
	// A full disk or a pipe without a reader must not keep the server from starting.
	if err := l.open(); err != nil && !errors.Is(err, syscall.ENXIO) && !errors.Is(err, syscall.ENOSPC) {
		return nil, err
	}
	openLogs.byPath[path] = l
	go l.run()
	return l, nil
}

// Dropped returns how many lines all logs have lost since the process started.
func Dropped() uint64 { return allDropped.Load() }

func (l *Log) drop(lines int) {
	l.dropped.Add(uint64(lines))
	allDropped.Add(uint64(lines))
}

// Write queues the line for one look-up, or drops it if too many wait.
// A name under one of the suffixes is read as a number; the first that fits counts.
func (l *Log) Write(entry *clients.Entry, suffixes []string) {
	f := formatters.Get().(*formatter)
	if !l.queue(f.format(entry, suffixes, time.Now())) {
		l.drop(1)
	}
	formatters.Put(f)
}

func (l *Log) queue(line []byte) (ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed || len(l.filling)+len(line) > chunkSize && !l.handOver() {
		return false
	}
	if l.filling == nil {
		select {
		case l.filling = <-l.spare:
		default:
			l.filling = make([]byte, 0, chunkSize)
		}
	}
	l.filling = append(l.filling, line...)
	return true
}

// handOver gives the chunk that is being filled to the writer, unless that has no room. l.mu is held.
func (l *Log) handOver() (ok bool) {
	if l.filling == nil {
		return true
	}
	if l.closed || len(l.full) == cap(l.full) {
		return false
	}
	l.full <- l.filling
	l.filling = nil
	return true
}

// Close ends one use of the Log. The last one waits briefly for the lines that are queued.
func (l *Log) Close() {
	openLogs.Lock()
	l.users--
	isLast := l.users == 0
	if isLast {
		delete(openLogs.byPath, l.path)
	}
	openLogs.Unlock()
	if !isLast {
		return
	}
	l.mu.Lock()
	l.closed = true
	close(l.full)
	l.mu.Unlock()
	select {
	case <-l.done:
	case <-time.After(closeTimeout):
		l.setFile(nil) // That ends a write to a stalled pipe.
	}
}

// run is the writer.
func (l *Log) run() {
	defer close(l.done)
	flush, reopen := time.NewTicker(flushInterval), time.NewTicker(reopenInterval)
	defer flush.Stop()
	defer reopen.Stop()
	for {
		select {
		case chunk, open := <-l.full:
			if !open {
				l.write(l.filling) // Nobody else touches it once the Log is closed.
				l.setFile(nil)
				return
			}
			l.write(chunk)
			select {
			case l.spare <- chunk[:0]:
			default:
			}
		case <-flush.C:
			// While chunks wait, a nearly empty one would take the room of a full one.
			if len(l.full) == 0 {
				l.mu.Lock()
				l.handOver()
				l.mu.Unlock()
			}
		case <-reopen.C:
			l.reopenIfMoved()
			l.reportDrops()
		}
	}
}

func (l *Log) write(lines []byte) {
	file, whole := l.file.Load(), 0
	var err error
	if file != nil && l.partialLine {
		_, err = file.WriteString("\n")
	}
	if file != nil && err == nil {
		whole, l.partialLine, err = appendLines(file, lines)
	}
	if err != nil {
		l.failure = err
	}
	l.drop(bytes.Count(lines[whole:], []byte("\n")))
}

func (l *Log) open() error {
	if l.path == Stdout {
		guardStdout()
		l.setFile(os.Stdout)
		return nil
	}
	// Without O_NONBLOCK, opening a named pipe would wait for a reader.
	file, err := os.OpenFile(l.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE|syscall.O_NONBLOCK, fileMode)
	if err != nil {
		l.failure = err
		return err
	}
	info, err := file.Stat()
	l.partialLine = err == nil && info.Mode().IsRegular() && endsInsideLine(l.path, info.Size())
	l.setFile(file)
	return nil
}

func (l *Log) setFile(file *os.File) {
	if old := l.file.Swap(file); old != nil && old != os.Stdout {
		_ = old.Close() // Nothing could be done about a failure.
	}
}

// reopenIfMoved follows logrotate. Until the new file can be opened, lines go on to the old one.
func (l *Log) reopenIfMoved() {
	if l.path == Stdout {
		return
	}
	if file := l.file.Load(); file != nil {
		open, openErr := file.Stat()
		named, namedErr := os.Stat(l.path)
		if openErr == nil && namedErr == nil && os.SameFile(open, named) {
			return
		}
	}
	if err := l.open(); err != nil && l.file.Load() != nil && l.warnings.Admit(1, time.Minute) {
		l.log.Warning(logs.Printable(fmt.Sprintf("look-ups still go to the log that was moved away: %v", err)))
	}
}

func (l *Log) reportDrops() {
	dropped := l.dropped.Load()
	if dropped == l.reported || !l.warnings.Admit(1, time.Minute) {
		return
	}
	cause := "it takes them too slowly"
	if l.failure != nil {
		cause = l.failure.Error()
	}
	l.log.Warning(logs.Printable(fmt.Sprintf("%d look-ups are missing from %s: %s", dropped-l.reported, l.path, cause)))
	l.reported, l.failure = dropped, nil
}
