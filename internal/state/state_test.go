package state

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"
	bolt "go.etcd.io/bbolt"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

const origin = "3.4.e164.arpa."

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, path string) *Store {
	t.Helper()
	s, err := Open(path)
	check(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

// fill stores something of every kind.
func fill(t *testing.T, s *Store) {
	for i := range 300 {
		rr, err := dns.NewRR(fmt.Sprintf(`%d.%d.%d.%s 60 NAPTR 1 1 "u" "E2U+sip" "!^.*$!sip:%d@example.net!" .`, i%10,
			i/10%10, i/100, origin, i))
		check(t, err)
		record, err := dnswire.FromRR(rr)
		check(t, err)
		check(t, s.Commit(updating(Served{Serial: uint32(i), Fingerprint: 77}, record.Owner, record)))
		if i%3 == 0 {
			check(t, s.Commit(updating(Served{Serial: uint32(i), Fingerprint: 77}, record.Owner)))
		}
	}
	check(t, s.Copy("remote").Rewrite(slices.Values([][]byte{[]byte("whole")})))
	check(t, s.Copy("remote").Append([]byte("change")))
	check(t, s.Confirm(time.Unix(1234567, 0)))
}

func chunks(t *testing.T, c *Copy) (all []string) {
	check(t, c.Replay(func(chunk []byte) error {
		all = append(all, string(chunk[:min(len(chunk), 10)]))
		return nil
	}))
	return all
}

func wantFilled(t *testing.T, s *Store) {
	t.Helper()
	updates, err := s.Updates(origin, "e164.arpa.")
	check(t, err)
	served, _ := s.Served()
	got := fmt.Sprint(served, updates.Len(), updates.Records("9.9.2." + origin)[0].RR().(*dns.NAPTR).Regexp,
		chunks(t, s.Copy("remote")), s.Confirmed().Unix())
	if want := "{299 77 0 0} 200!^.*$!sip:299@example.net![whole change] 1234567"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

// openFixture opens a copy of the file that is kept of a format. Each holds at least what wantFilled asks for.
func openFixture(t *testing.T, format int) *Store {
	t.Helper()
	packed, err := os.ReadFile(fmt.Sprintf("testdata/format%d.db.gz", format))
	check(t, err)
	reader, err := gzip.NewReader(bytes.NewReader(packed))
	check(t, err)
	stored, err := io.ReadAll(reader)
	check(t, err)
	path := filepath.Join(t.TempDir(), "old.db")
	check(t, os.WriteFile(path, stored, 0o600))
	s := open(t, path)
	if got := storedFormat(t, s); got != format {
		t.Fatalf("the fixture of format %d has format %d", format, got)
	}
	return s
}

func TestEachFormatOpens(t *testing.T) {
	for format := 1; format <= formatVersion; format++ {
		wantFilled(t, openFixture(t, format))
	}
}

func TestMasksAndHistoryOfFormat2Open(t *testing.T) {
	s := openFixture(t, formatByType)
	updates, err := s.Updates(origin, "e164.arpa.")
	check(t, err)
	records := updates.Records("9.9.2." + origin)
	if masked, _ := zone.MaskedType(records[len(records)-1]); len(records) != 2 || masked != dns.TypeTXT {
		t.Errorf("want a rule and the mask for TXT, got %v", records)
	}
	steps, err := s.History()
	check(t, err)
	if len(steps) != 1 || steps[0].Number != 7 || string(steps[0].Data) != strings.Repeat("step", 5000) {
		t.Errorf("the history differs, and has %d steps", len(steps))
	}
}

func TestWrittenRowsOfFormat4Open(t *testing.T) {
	table := openFixture(t, formatWritten).WrittenTable("ported")
	var rows []string
	writes, err := table.Scan(0, func(key zone.RowKey, data []byte) bool {
		rows = append(rows, fmt.Sprintf("%s %s %s", key.First, key.Last, data))
		return true
	})
	check(t, err)
	joins, err := table.Joins()
	check(t, err)
	const want = "[+436641234567 +436641234567 number +436641234567 +436641234599 range] {3 1234567} joins"
	if got := fmt.Sprintf("%v %v %s", rows, writes, joins); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestCompressedChunksOfFormat3Open(t *testing.T) {
	var got []string
	check(t, openFixture(t, formatCompressed).Copy("large").Replay(func(chunk []byte) error {
		got = append(got, string(chunk))
		return nil
	}))
	if !slices.Equal(got, []string{strings.Repeat("alike", 60_000), "plain", strings.Repeat("again", 60_000)}) {
		t.Errorf("the %d chunks differ", len(got))
	}
}

func TestDamageIsRefusedOrHarmless(t *testing.T) {
	testenv.Long(t)
	path := Path(filepath.Join(t.TempDir(), "new"), origin)
	s := open(t, path)
	fill(t, s)
	if _, err := Open(path); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("a second server: %v", err)
	}
	check(t, s.Close())
	whole, err := os.ReadFile(path)
	check(t, err)

	random := rand.New(rand.NewPCG(1, 1))
	damaged := [][]byte{nil, whole[:100], whole[:3*os.Getpagesize()]}
	for range 150 {
		flipped := slices.Clone(whole)
		for range 3 {
			flipped[random.IntN(len(whole)/2)] ^= 1 << random.IntN(8)
		}
		damaged = append(damaged, flipped)
	}
	for page := 0; page < len(whole); page += os.Getpagesize() {
		zeroed := slices.Clone(whole)
		clear(zeroed[page : page+os.Getpagesize()])
		damaged = append(damaged, zeroed)
	}
	refused := 0
	for i, content := range damaged {
		path := fmt.Sprint(path, i)
		check(t, os.WriteFile(path, content, 0o600))
		if s, err := Open(path); err == nil {
			wantFilled(t, s) // the damage was in free space
			check(t, s.Close())
		} else if refused++; !strings.Contains(err.Error(), "restore") {
			t.Errorf("no fix in: %v", err)
		}
	}
	if refused < 20 {
		t.Errorf("only %d of %d were refused", refused, len(damaged))
	}
}

func TestNewerFormatIsRefused(t *testing.T) {
	path := Path(t.TempDir(), origin)
	s := open(t, path)
	check(t, s.db.Update(func(tx *bolt.Tx) error { return raiseFormat(tx, formatVersion+1) }))
	check(t, s.Close())
	if _, err := Open(path); err == nil || !strings.Contains(err.Error(), "newer release") {
		t.Errorf("got %v", err)
	}
}

func TestRewriteIsAtomic(t *testing.T) {
	c := open(t, Path(t.TempDir(), origin)).Copy("remote")
	check(t, c.Append([]byte("old")))
	check(t, c.Rewrite(func(yield func([]byte) bool) {
		yield(append([]byte("aaaaaaaaaa"), noise(transactionOctets)...))
		if got := chunks(t, c); !slices.Equal(got, []string{"old"}) {
			t.Errorf("half way: %q", got)
		}
		yield([]byte("b"))
	}))
	if got := chunks(t, c); !slices.Equal(got, []string{"aaaaaaaaaa", "b"}) || c.Outgrown() {
		t.Errorf("at the end: %q", got)
	}
	check(t, c.Rewrite(slices.Values([][]byte{{1}})))
	check(t, c.Append(make([]byte, minOutgrown+1)))
	if !c.Outgrown() {
		t.Error("changes larger than the whole do not ask for a rewrite")
	}
}

func TestWritingEndsAfterAFailureThatWasNotUndone(t *testing.T) {
	s := open(t, Path(t.TempDir(), origin))
	if err := s.update(func(*bolt.Tx) error { return syscall.ENOSPC }); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("a full disk: %v", err)
	}
	var kept int
	check(t, s.update(func(tx *bolt.Tx) error { kept = tx.ID(); return nil }))
	_ = s.afterFailed(kept, syscall.EIO)
	if err := s.Confirm(time.Now()); err == nil || !strings.Contains(err.Error(), "restart") {
		t.Errorf("the next write: %v", err)
	}
}

func TestTheSystemsRefusalIsNotDamage(t *testing.T) {
	if _, err := Open(t.TempDir()); err == nil || !strings.Contains(err.Error(), "keep the file") {
		t.Errorf("got %v", err)
	}
}

func TestCreateKeepsTheFileOfAQuickerServer(t *testing.T) {
	path := Path(filepath.Join(t.TempDir(), "a", "b"), origin)
	s := open(t, path)
	check(t, create(path))
	check(t, s.Confirm(time.Unix(7, 0)))
	check(t, s.Close())
	files, err := os.ReadDir(filepath.Dir(path))
	check(t, err)
	if got := open(t, path).Confirmed().Unix(); got != 7 || len(files) != 1 {
		t.Errorf("confirmed at %d, with the files %v", got, files)
	}
}

// updating returns the transaction that gives one name these updated records.
func updating(served Served, owner string, records ...zone.Record) Transaction {
	return Transaction{Served: served, Updates: map[string][]zone.Record{owner: records}}
}
