package export_test

import (
	"bytes"
	"fmt"
	"maps"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/export"
	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/zone"
)

func throughImage[T any](t *testing.T, write func(*store.ImageWriter), read func(*store.ImageReader) T) T {
	t.Helper()
	var image bytes.Buffer
	w := store.NewImageWriter(&image)
	write(w)
	wantEqual(t, "the error of writing", w.Flush(), nil)
	r := store.NewImageReader(&image, int64(image.Len()))
	value := read(r)
	wantEqual(t, "the error of reading", r.Finish(), nil)
	return value
}

func TestAZoneFromImagesAnswersAlike(t *testing.T) {
	for seed := range uint64(20) {
		m := newModel(seed)
		s := m.snapshot(t, seed%2 == 0)
		master := throughImage(t, s.Master().WriteImage, zone.ReadLayer)
		updates := throughImage(t, s.Updates().WriteImage, zone.ReadLayer)
		var tables []*zone.Table
		for _, table := range export.Of(s).Tables() {
			tables = append(tables, throughImage(t, table.WriteImage, zone.ReadTable))
		}
		restored := zone.New(master, tables, export.Of(s).Positions()).WithUpdates(updates)

		_, want := exportedCopy(t, s)
		_, got := exportedCopy(t, restored)
		wantEqual(t, fmt.Sprint("equal records for seed ", seed), maps.Equal(got, want), true)
		before, after := serve(s), serve(restored)
		m.eachName(modelDigits, func(name, _ string, _ e164.Number) {
			wantEqual(t, name, content(after.Query(name, dns.TypeNAPTR)), content(before.Query(name, dns.TypeNAPTR)))
		})
	}
}
