package state

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"time"
)

const (
	// A server that starts or stops during a backup spoils one try.
	backupTries = 10
	backupPause = 200 * time.Millisecond
	// metaOctets covers bbolt's two meta pages at the largest page size.
	metaOctets = 2 * 64 << 10
)

// errDisturbed is a try that may well succeed if it is made again.
var errDisturbed = errors.New("the file changed while it was being copied")

// Backup copies the state file at path to target, whether or not a server has it open. The copy
// has every write that was finished when the call began. It is verified and on disk before it
// takes the place of an earlier file at target.
func Backup(path, target string) error {
	source, err := os.Open(path)
	if err != nil {
		return err
	}
	_ = source.Close() // It was opened only to learn that this user may read it.
	if err := refuseLiveTarget(path, target); err != nil {
		return err
	}
	folder := filepath.Dir(target)
	if err := makeFolder(folder); err != nil {
		return err
	}
	draft, err := os.CreateTemp(folder, ".backup-*.new")
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	if err := errors.Join(fetch(path, draft), draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := verifyCopy(draft.Name()); err != nil {
		return fmt.Errorf("the state file cannot be trusted (%w); keep the earlier backups", err)
	}
	if err := os.Rename(draft.Name(), target); err != nil {
		return err
	}
	return syncFolder(folder)
}

// refuseLiveTarget keeps a backup from replacing a file that a server writes to.
func refuseLiveTarget(path, target string) error {
	if conn, err := backupSocket.Dial(target); err == nil {
		_ = conn.Close()
		return fmt.Errorf("%s is the state file of a running server; name another folder", target)
	}
	if isSameFile(path, target) {
		return fmt.Errorf("%s is the state file itself; name another folder", target)
	}
	return nil
}

func isSameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

func verifyCopy(path string) error {
	s := &Store{path: path}
	err := s.openChecked()
	if s.db != nil {
		err = errors.Join(err, s.db.Close())
	}
	return err
}

// fetch fills draft from the server that has the file, or else from the file.
func fetch(path string, draft *os.File) error {
	for try := 1; ; try++ {
		if err := draft.Truncate(0); err != nil {
			return err
		}
		to := io.NewOffsetWriter(draft, 0)
		conn, unreachable := backupSocket.Dial(path)
		var err error
		if unreachable == nil {
			err = receive(conn, to)
		} else {
			err = copyResting(path, to)
		}
		switch {
		case !errors.Is(err, errDisturbed):
			return err
		case try == backupTries && unreachable != nil:
			return fmt.Errorf("%w, and its server cannot be asked for a copy (%w); run this on the server's host, "+
				"as its user", err, unreachable)
		case try == backupTries:
			return err
		}
		time.Sleep(backupPause)
	}
}

func receive(conn net.Conn, to io.Writer) error {
	defer conn.Close()
	from := timeoutConn{conn}
	header := make([]byte, len(backupGreeting)+8)
	_, err := io.ReadFull(from, header)
	if err == nil && !bytes.HasPrefix(header, []byte(backupGreeting)) {
		return errors.New("the server is of another release; take the backup with the server's own program")
	}
	if err == nil {
		_, err = io.CopyN(to, from, int64(binary.BigEndian.Uint64(header[len(backupGreeting):])))
	}
	var broken *net.OpError
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return fmt.Errorf("the server has sent nothing for %v; check that it is not paused, and its disk", backupSilence)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), errors.As(err, &broken):
		return fmt.Errorf("%w: the server broke off", errDisturbed)
	}
	return err
}

// copyResting copies a file that nobody commits to meanwhile. It takes no lock, so that a server
// can start at any time. A transaction writes only to free pages until it ends by writing a meta
// page. So if the meta pages are the same before and after, all the pages that they lead to are whole.
func copyResting(path string, to io.Writer) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	readStart := func() ([]byte, error) { return io.ReadAll(io.NewSectionReader(file, 0, metaOctets)) }
	before, err := readStart()
	if err != nil {
		return err
	}
	if _, err := io.Copy(to, file); err != nil {
		return err
	}
	after, err := readStart()
	if err == nil && !bytes.Equal(before, after) {
		return errDisturbed
	}
	return err
}
