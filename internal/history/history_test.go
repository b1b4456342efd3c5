package history

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/journal"
	"github.com/dialtree/dialtree/internal/zone"
)

func TestParseTime(t *testing.T) {
	t.Parallel()
	now, vienna := time.Date(2026, 3, 1, 15, 35, 0, 0, time.UTC), time.FixedZone("CET", 3600)
	want := time.Date(2026, 3, 1, 14, 5, 0, 0, time.UTC)
	for _, text := range []string{
		"2026-03-01T14:05:00Z", "2026-03-01t14:05z", "2026-03-01T14:05:00.000Z", "2026-03-01 15:05", "90m", "-1h30m",
		"2026-03-01T16:05:00+02:00", "2026-03-01T16:05:00 02:00", "2026-03-01 16:05:00 +0200", "2026-03-01 09:05:00 -0500",
	} {
		if got, err := ParseTime(text, now, vienna); err != nil || !got.Equal(want) {
			t.Errorf("%s gives %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "0", "noon", "14:05", "2026-03-01", "2026-02-30T14:05:00Z", "2026-03-01 14:05 CET"} {
		if got, err := ParseTime(text, now, vienna); err == nil {
			t.Errorf("%s gives %v", text, got)
		}
	}
}

func TestPagesOfUpdatesHaveEachNameOnce(t *testing.T) {
	t.Parallel()
	const origin, suffix = "3.4.e164.arpa.", "e164.arpa."
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	add := func(b *zone.Builder, text string) {
		rr, err := dns.NewRR(text)
		must(err)
		must(b.AddRR(rr))
	}
	top, updates := zone.NewBuilder(origin, suffix), zone.NewUpdatesBuilder(origin, suffix)
	add(top, origin+" SOA . . 1 1 1 1 1")
	add(top, origin+" NS ns.example.net.")
	var want []string
	for i := range 1700 {
		number, _ := e164.FromDigits(fmt.Sprintf("43664%04d", i))
		user, carrier := number.Domain(suffix), number.BranchDomain("carrier", 2, suffix)
		if i%3 == 0 {
			owner := make([]byte, len(user)+1)
			_, err := dns.PackDomainName(user, owner, 0, nil, false)
			must(err)
			must(updates.AddRecord(zone.Mask(string(owner), dns.TypeNAPTR)))
			want = append(want, user)
		}
		add(updates, carrier+" TXT ported")
		want = append(want, carrier)
	}
	master, err := top.Build()
	must(err)
	layer, err := updates.BuildUpdates()
	must(err)
	archive := Archive{
		Catalog: zone.NewCatalog(map[string]zone.Provider{origin: zone.New(master, nil, nil).WithUpdates(layer)}),
		Moment:  func(string) (journal.Moment, error) { return journal.Moment{}, errors.New("journal off") },
	}
	var got []string
	var after e164.Number
	for pages := 1; ; pages++ {
		page := archive.Updates(0, after)
		for _, u := range page.Updates {
			got = append(got, u.Name)
			if (u.Tree == userTree) != slices.Equal(u.Deleted, []string{"NAPTR"}) {
				t.Fatalf("got %+v", u)
			}
		}
		if page.Next == "" || pages > 3 {
			break
		}
		after, _ = e164.Parse(page.Next)
	}
	if !slices.Equal(got, want) {
		t.Errorf("the pages have %d names, want %d", len(got), len(want))
	}
}
