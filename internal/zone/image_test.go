package zone

import (
	"bytes"
	"fmt"
	"reflect"
	"testing"

	"github.com/dialtree/dialtree/internal/store"
)

// An image is read before its checksum is known, so a panic here would keep the server from starting.
func TestADamagedImageOfATableWithViewsIsSafeToRead(t *testing.T) {
	options := TableOptions{Audiences: Audiences{"partner": 1}}
	b, naptrs := NewTableBuilder(options), [][]byte{ruleData("all")[0], Audience(1).Mark(ruleData("own")[0])}
	b.Add(RowKey{First: digits("4312"), Last: digits("4312")}, naptrs)
	b.Add(RowKey{First: digits("4313"), Last: digits("4313")}, naptrs[1:])
	b.Add(RowKey{First: digits("4320"), Last: digits("4329")}, naptrs)
	b.Add(RowKey{First: digits("434"), Last: digits("434"), Open: true}, naptrs)
	var image bytes.Buffer
	w := store.NewImageWriter(&image)
	must(b.Build()).WriteImage(w)
	wantEqual(t, "the error of writing", w.Flush(), nil)

	refused := 0
	for bit := range 8 * image.Len() {
		damaged := bytes.Clone(image.Bytes())
		damaged[bit/8] ^= 1 << (bit % 8)
		r := store.NewImageReader(bytes.NewReader(damaged), int64(len(damaged)))
		ReadTable(r)
		if r.Finish() != nil {
			refused++
		}
	}
	wantEqual(t, "whether any damage is refused", refused > 0, true)
}

// A field that an image left out would change answers after a restart, and only then.
func TestImagesKnowEveryField(t *testing.T) {
	for typ, known := range map[reflect.Type]int{reflect.TypeFor[Layer](): 13, reflect.TypeFor[Table](): 10} {
		if typ.NumField() != known {
			t.Errorf("%s has other fields now; put them into image.go unless a fresh one never has them, and count again", typ)
		}
	}
}

func TestOneKeyInVeryManyRowsTakesLittleMemory(t *testing.T) {
	const rows = 100_000
	keys := map[string]RowKey{
		"number": {First: digits("4312"), Last: digits("4312")},
		"range":  {First: digits("4310"), Last: digits("4319")},
	}
	for name, key := range keys {
		b, naptrs := NewTableBuilder(TableOptions{}), ruleData("one")
		for range rows {
			b.Add(key, naptrs)
			if len(b.pending.packed) > 2*maxSetOctets {
				t.Fatalf("%s: %d octets are pending", name, len(b.pending.packed))
			}
		}
		wantEqual(t, name+"'s records", must(b.Build()).mostRecords, 1)
	}

	b, long := NewTableBuilder(TableOptions{Editable: true}), ruleData(fmt.Sprintf("%0200d", 1))
	for range rows {
		b.Add(keys["number"], long)
	}
	if _, err := b.Build(); err == nil {
		t.Error("an editable table takes any number of rows for one key")
	}
}
