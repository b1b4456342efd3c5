package lookuplog

import (
	"bytes"
	"io"
	"log"
	"os/signal"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// guardStdout keeps the server running when the reader of a log on the standard output stalls or goes away.
// Such a log fills the pipe at once, and whatever wrote a message next would hang: an update, a reload or the shutdown.
var guardStdout = sync.OnceFunc(func() {
	signal.Ignore(syscall.SIGPIPE) // Go would end the program.
	log.SetOutput(newMessageWriter(log.Writer()))
})

const (
	maxMessages    = 1000
	messageTimeout = time.Second
)

// A messageWriter waits for each write, so that a last message is out before an exit, but not while the output is
// stalled. Messages then queue, and those beyond maxMessages are dropped.
type messageWriter struct {
	queue   chan message
	stalled atomic.Bool
}

type message struct {
	text    []byte
	written chan struct{}
}

func newMessageWriter(output io.Writer) *messageWriter {
	w := &messageWriter{queue: make(chan message, maxMessages)}
	go func() {
		for m := range w.queue {
			_, _ = output.Write(m.text) // There is nowhere to report a failure.
			close(m.written)
			if len(w.queue) == 0 {
				w.stalled.Store(false)
			}
		}
	}()
	return w
}

// Write implements io.Writer. It never fails.
func (w *messageWriter) Write(text []byte) (int, error) {
	m := message{bytes.Clone(text), make(chan struct{})}
	select {
	case w.queue <- m:
	default:
		return len(text), nil
	}
	if !w.stalled.Load() {
		select {
		case <-m.written:
		case <-time.After(messageTimeout):
			w.stalled.Store(true)
		}
	}
	return len(text), nil
}
