package export_test

import (
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/export"
	"github.com/dialtree/dialtree/internal/zone"
)

func TestExportSparesBranchesUnderAUserPrefix(t *testing.T) {
	const origin = "3.4.e164.arpa."
	rows := zone.NewTableBuilder(zone.TableOptions{TTL: 60})
	rows.Add(zone.RowKey{First: digits("436"), Last: digits("436"), Open: true}, ruleData("user"))
	table, _ := rows.Build()
	positions := zone.Positions{{Label: "c", CountryCode: digits("43")}: 4}
	s := zone.New(build(t, origin, "1.c.5.6 "+rule("carrier")), []*zone.Table{table}, positions)
	exported, _ := exportedCopy(t, s)
	ours, theirs := serve(s), serve(exported)
	for number := range e164.Block(digits("43"), 6).All {
		for _, name := range []string{
			number.BranchDomain("c", 4, s.Suffix()), number.Prefix(5).BranchDomain("c", 4, s.Suffix()),
			number.Domain(s.Suffix()),
		} {
			wantEqual(t, name, content(theirs.Query(name, dns.TypeNAPTR)), content(ours.Query(name, dns.TypeNAPTR)))
		}
	}
}

func TestExportLimitCountsNSEC3Signatures(t *testing.T) {
	const hashed = "0p9mhaveqvm6t7vbl5lop2u3t2rp3tom "
	s := zone.New(build(t, "example.", hashed+"NSEC3 1 0 0 - "+hashed+"A\n"+hashed+
		"RRSIG NSEC3 13 2 60 20400101000000 20200101000000 1 example. AAAA"), nil, nil)
	wantEqual(t, "4 records exceed 4", export.Of(s).Exceeds(4), false)
	wantEqual(t, "4 records exceed 3", export.Of(s).Exceeds(3), true)
}

func TestExportLimitIsExactForLargeRanges(t *testing.T) {
	rows := zone.NewTableBuilder(zone.TableOptions{TTL: 60})
	block := zone.RowKey{First: digits("431000000000"), Last: digits("431999999999")}
	rows.Add(block, append(ruleData("a"), ruleData("b")...))
	rows.Add(zone.RowKey{First: digits("431000000007"), Last: digits("431000000007")}, ruleData("single"))
	table, _ := rows.Build()
	s := zone.New(build(t, "3.4.e164.arpa.", "5.5.5.5.5.5.5.1 NS a."), []*zone.Table{table}, nil)
	const records = 2*1e9 - 1 - 2*100 + 3 // a single has one rule less, and the delegation hides 100 numbers
	wantEqual(t, "at the limit", export.Of(s).Exceeds(records), false)
	wantEqual(t, "past it", export.Of(s).Exceeds(records-1), true)
}
