package state

import (
	"bufio"
	"encoding/binary"
	"errors"
	"net"
	"time"

	bolt "go.etcd.io/bbolt"
)

// A server has its state file locked, and changes it all the time. So it hands out copies itself,
// on a Unix socket beside the file. It reads nothing from there. To whoever connects it sends
// backupGreeting, the size as a 64-bit number, and the file as it is at that moment.

const (
	backupGreeting = "dialtree backup 1\n"
	// backupSilence is how long either side waits for the other. While a copy is being read,
	// the file cannot reuse its pages.
	backupSilence = 30 * time.Second
)

// ServeBackups answers [Backup] until the Store is closed. It is called once at most.
func (s *Store) ServeBackups() error {
	listener, err := s.Listen(backupSocket)
	if err == nil {
		s.background.Go(func() { s.acceptBackups(listener) })
	}
	return err
}

func (s *Store) acceptBackups(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(100 * time.Millisecond) // The process is out of descriptors for now.
			continue
		}
		sent := make(chan struct{})
		s.background.Go(func() {
			defer close(sent)
			_ = s.sendBackup(conn) // The other side sees that the copy is cut short, and tries again.
		})
		s.background.Go(func() {
			defer conn.Close()
			select {
			case <-sent:
			case <-s.closing:
			}
		})
	}
}

func (s *Store) sendBackup(conn net.Conn) error {
	return s.view(func(tx *bolt.Tx) error {
		out := bufio.NewWriterSize(timeoutConn{conn}, 256<<10)
		header := binary.BigEndian.AppendUint64([]byte(backupGreeting), uint64(tx.Size()))
		_, _ = out.Write(header) // A bufio.Writer keeps its first error for Flush.
		if _, err := tx.WriteTo(out); err != nil {
			return err
		}
		return out.Flush()
	})
}

// A timeoutConn fails once the other side has been silent for backupSilence.
type timeoutConn struct{ conn net.Conn }

func (p timeoutConn) Write(b []byte) (int, error) {
	_ = p.conn.SetDeadline(time.Now().Add(backupSilence)) // A closed socket fails the write too.
	return p.conn.Write(b)
}

func (p timeoutConn) Read(b []byte) (int, error) {
	_ = p.conn.SetDeadline(time.Now().Add(backupSilence)) // A closed socket fails the read too.
	return p.conn.Read(b)
}
