package zone

import (
	"testing"
	"unsafe"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
)

func TestExportSparesBranchesUnderAUserPrefix(t *testing.T) {
	const origin = "3.4.e164.arpa."
	rows := NewTableBuilder(TableOptions{TTL: 60})
	rows.Add(RowKey{First: digits("436"), Last: digits("436"), Open: true}, ruleData("user"))
	table, _ := rows.Build()
	s := New(build(t, origin, "1.c.5.6 "+rule("carrier")), []*Table{table}, Positions{{"c", digits("43")}: 4})
	exported, _ := exportedCopy(t, s)
	ours, theirs := serve(s), serve(exported)
	for number := range e164.Block(digits("43"), 6).All {
		for _, name := range []string{
			number.BranchDomain("c", 4, s.Suffix()), number.Prefix(5).BranchDomain("c", 4, s.Suffix()),
			encodeNumber(s.master.suffix, Tree{}, number).key.String(),
		} {
			wantEqual(t, name, content(theirs.Query(name, dns.TypeNAPTR)), content(ours.Query(name, dns.TypeNAPTR)))
		}
	}
}

func TestExportLimitCountsNSEC3Signatures(t *testing.T) {
	const hashed = "0p9mhaveqvm6t7vbl5lop2u3t2rp3tom "
	s := New(build(t, "example.", hashed+"NSEC3 1 0 0 - "+hashed+"A\n"+hashed+
		"RRSIG NSEC3 13 2 60 20400101000000 20200101000000 1 example. AAAA"), nil, nil)
	wantEqual(t, "4 records exceed 4", s.ExportExceeds(4), false)
	wantEqual(t, "4 records exceed 3", s.ExportExceeds(3), true)
}

func TestExportLimitIsExactForLargeRanges(t *testing.T) {
	rows := NewTableBuilder(TableOptions{TTL: 60})
	rows.Add(RowKey{First: digits("431000000000"), Last: digits("431999999999")}, append(ruleData("a"), ruleData("b")...))
	rows.Add(RowKey{First: digits("431000000007"), Last: digits("431000000007")}, ruleData("single"))
	table, _ := rows.Build()
	s := New(build(t, "3.4.e164.arpa.", "5.5.5.5.5.5.5.1 NS a."), []*Table{table}, nil)
	const records = 2*1e9 - 1 - 2*100 + 3 // a single has one rule less, and the delegation hides 100 numbers
	wantEqual(t, "at the limit", s.ExportExceeds(records), false)
	wantEqual(t, "past it", s.ExportExceeds(records-1), true)
}

func TestADeltaDoesNotHoldOnToItsZones(t *testing.T) {
	old, current := New(build(t, "e164.arpa.", "1 TXT old"), nil, nil), New(build(t, "e164.arpa.", ""), nil, nil)
	delta, _ := Diff(old, current, nil, 10)
	if unsafe.StringData(delta.Removed[0].Data) == unsafe.StringData(old.WireRecords("1.e164.arpa.")[0].Data) {
		t.Error("the removed record lies in the old zone's memory")
	}
}
