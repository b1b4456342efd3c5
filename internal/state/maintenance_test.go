package state

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

func megabytes(count int) func(func([]byte) bool) {
	return slices.Values(slices.Repeat([][]byte{noise(1 << 20)}, count))
}

func awaitSize(t *testing.T, path string, most int64) {
	t.Helper()
	if runtime.GOOS == "windows" {
		t.Skip("Windows cannot replace a file that is open")
	}
	testenv.Eventually(t, func() error {
		info, err := os.Stat(path)
		if err == nil && info.Size() > most {
			err = fmt.Errorf("the file has %d octets, want at most %d", info.Size(), most)
		}
		return err
	})
}

func textAt(t *testing.T, number int) (owner string, records []zone.Record) {
	rr, err := dns.NewRR(fmt.Sprintf("n%d.%s 60 TXT x", number, origin))
	check(t, err)
	record, err := dnswire.FromRR(rr)
	check(t, err)
	return record.Owner, []zone.Record{record}
}

func TestHistoryKeepsWholeStepsBetweenItsEnds(t *testing.T) {
	s := open(t, Path(t.TempDir(), origin))
	var all []Step
	for number, size := range []int{1, partOctets, partOctets + 1, 5 * partOctets, 7} {
		all = append(all, Step{Number: uint64(number), Data: bytes.Repeat([]byte{byte(number)}, size)})
	}
	expect := func(want []Step) {
		t.Helper()
		if got, err := s.History(); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %d steps, want %d: %v", len(got), len(want), err)
		}
	}
	expect(nil)
	check(t, s.EditHistory(HistoryEdit{Add: all[:4]}))
	expect(all[:4])
	check(t, s.Commit(Transaction{History: HistoryEdit{Add: []Step{all[4], all[0]}, Oldest: 2}}))
	expect(all[2:])
	check(t, s.CutHistory(3))
	expect(all[2:3])
}

func TestTheFileShrinksAndLosesNoWrite(t *testing.T) {
	testenv.Long(t)
	path := Path(t.TempDir(), origin)
	s := open(t, path)
	check(t, os.Chmod(path, 0o640))
	random, live := rand.New(rand.NewPCG(3, 4)), map[int]bool{}
	for range 4 {
		check(t, s.Copy("kept").Rewrite(megabytes(1)))
		check(t, s.Copy("large").Rewrite(megabytes(6)))
		check(t, s.KeepCopies([]string{"kept"}))
		for range 25 { // These land before, during and after the compaction.
			number := random.IntN(40)
			owner, records := textAt(t, number)
			if live[number] {
				records = nil
			}
			live[number] = !live[number]
			check(t, s.Commit(updating(Served{}, owner, records...)))
		}
		awaitSize(t, path, 3<<20)
	}
	if _, err := Open(path); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("a second server on the new file: %v", err)
	}
	check(t, s.Close())
	s = open(t, path)
	updates, err := s.Updates(origin, "e164.arpa.")
	check(t, err)
	for number, want := range live {
		if got := len(updates.Records(fmt.Sprintf("n%d.%s", number, origin))) == 1; got != want {
			t.Errorf("name %d is there: %t", number, got)
		}
	}
	if len(chunks(t, s.Copy("kept"))) != 1 || len(chunks(t, s.Copy("large"))) != 0 {
		t.Error("the wrong copies are left")
	}
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o640 {
		t.Errorf("the mode has changed: %v, %v", info.Mode(), err)
	}
}

func TestCatchUpCarriesOverEveryKindOfWrite(t *testing.T) {
	path := Path(t.TempDir(), origin)
	s := open(t, path)
	draft := open(t, path+draftSuffix)
	for number := 1000; number < 1005; number++ {
		owner, records := textAt(t, number)
		check(t, draft.Commit(updating(Served{Serial: 1, Fingerprint: 1}, owner, records...)))
	}
	check(t, draft.Copy("gone").Append([]byte("x")))
	check(t, draft.Copy("remote").Append([]byte("old")))
	fill(t, s)
	old := s.db
	check(t, s.replaceWith(draft.db, path))
	check(t, old.Close())
	check(t, s.Close())
	s = open(t, path)
	wantFilled(t, s)
	if got := chunks(t, s.Copy("gone")); got != nil {
		t.Errorf("a dropped copy is back: %q", got)
	}
}

func TestAServerThatWaitedForTheOldFileIsRefused(t *testing.T) {
	testenv.Long(t)
	path := Path(t.TempDir(), origin)
	s := open(t, path)
	check(t, s.Copy("large").Rewrite(megabytes(2)))
	var second sync.WaitGroup
	second.Go(func() {
		if other, err := Open(path); err == nil {
			t.Error("two servers have the zone's state")
			_ = other.Close()
		}
	})
	time.Sleep(100 * time.Millisecond)
	check(t, s.KeepCopies(nil))
	awaitSize(t, path, 1<<20)
	second.Wait()
}

func TestBackupOfAFileInUseAndAtRest(t *testing.T) {
	// The path is longer than a socket's may be.
	dir := filepath.Join(testenv.Dir(t, nil), "s")
	if runtime.GOOS == "linux" {
		dir += strings.Repeat("s", 150)
	}
	path, target := Path(dir, origin), filepath.Join(t.TempDir(), "new", "copy")
	s := open(t, path)
	fill(t, s)
	check(t, s.ServeBackups())
	expect := func() {
		t.Helper()
		check(t, Backup(path, target))
		copied := open(t, target)
		wantFilled(t, copied)
		check(t, copied.Close())
	}
	expect()
	info, err := os.Stat(backupSocket.path(path))
	if err != nil || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("the socket is open to others than the file's readers: %v, %v", info, err)
	}
	if err := Backup(target, path); err == nil || !strings.Contains(err.Error(), "running server") {
		t.Errorf("onto a file in use: %v", err)
	}
	check(t, s.Close())
	expect()

	whole := testenv.Read(t, path)
	check(t, os.WriteFile(path, []byte(strings.ReplaceAll(whole, "sip:299@", "sip:298@")), 0o600))
	if err := Backup(path, target); err == nil || !strings.Contains(err.Error(), "cannot be trusted") {
		t.Errorf("a damaged file: %v", err)
	}
	wantFilled(t, open(t, target))
	if left, _ := os.ReadDir(filepath.Dir(target)); len(left) != 1 {
		t.Errorf("the folder has %v", left)
	}
}

func TestAStalledBackupHoldsUpNoWrite(t *testing.T) {
	path := Path(testenv.Dir(t, nil), origin)
	s := open(t, path)
	check(t, s.Copy("a").Rewrite(megabytes(2)))
	check(t, s.ServeBackups())
	conn, err := backupSocket.Dial(path)
	check(t, err)
	defer conn.Close()
	_, err = io.ReadFull(conn, make([]byte, len(backupGreeting)))
	check(t, err)
	start := time.Now()
	check(t, s.Copy("b").Rewrite(megabytes(8)))
	check(t, s.Close())
	if waited := time.Since(start); waited >= backupSilence {
		t.Errorf("the write and the close took %v", waited)
	}
}

// A writer is one that a test can run in the middle of a copy.
type writer func()

func (w writer) Write(b []byte) (int, error) {
	w()
	return len(b), nil
}

func TestACopyWithoutTheServerNoticesACommit(t *testing.T) {
	path := Path(t.TempDir(), origin)
	s := open(t, path)
	check(t, copyResting(path, io.Discard))
	var once sync.Once
	commit := func() { once.Do(func() { check(t, s.Confirm(time.Now())) }) }
	if err := copyResting(path, writer(commit)); err == nil {
		t.Error("the copy is taken for whole")
	}
}

func TestACompactionThatFailsOrIsCutShortLosesNothing(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows cannot replace a file that is open")
	}
	testenv.Long(t)
	path := Path(t.TempDir(), origin)
	s := open(t, path)
	fill(t, s)
	warnings := make(chan string, 1)
	s.Tidy(func(line string) { warnings <- line })
	check(t, os.MkdirAll(filepath.Join(path+draftSuffix, "in the way"), 0o700))
	check(t, s.Copy("large").Rewrite(megabytes(3)))
	check(t, s.KeepCopies([]string{"remote"}))
	if line := <-warnings; !strings.Contains(line, "nothing is lost") {
		t.Errorf("the warning is %q", line)
	}
	check(t, s.Confirm(s.Confirmed()))
	wantFilled(t, s)
	check(t, s.Close())

	check(t, os.RemoveAll(path+draftSuffix))
	check(t, os.WriteFile(path+draftSuffix, []byte("what a kill has left"), 0o600))
	s = open(t, path)
	s.Tidy(func(line string) { t.Error(line) })
	awaitSize(t, path, 1<<20)
	check(t, s.Close())
	wantFilled(t, open(t, path))
	if files, _ := os.ReadDir(filepath.Dir(path)); len(files) != 1 {
		t.Errorf("the folder has %v", files)
	}
}
