package enum

import (
	"strings"
	"testing"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
)

func parseText(text string) (*enumBlock, error) {
	c := caddy.NewTestController("dns", text)
	c.ServerBlockKeys = []string{"dns://3.4.e164.arpa.:53", "tls://3.4.e164.arpa.:853"}
	config := dnsserver.GetConfig(c)
	config.Root, config.TsigSecret = "/srv", map[string]string{"k.": "c2VjcmV0", "broken.": "?"}
	return parse(c)
}

func TestParse(t *testing.T) {
	b, err := parseText(`enum a.zone {
		branch Carrier 2 +43
		numbers t.csv carrier {
			first +43{1}
			last +43{2}
			naptr 100 10 E2U+sip sip:{e164}@{3}
			ttl 0
		}
		numbers postgres://db/porting {
			table ported
			naptr 1 2 E2U+sip sip:{e164}@{host}
		}
		reload 0
		reload_by_mtime
	}
	enum /b.zone 7.i.enum.example { state var
		update K i +7900 007901
		fastpath }
	enum c.zone other.example {
		transfer from 192.0.2.1 [2001:db8::1]:5353 key k hmac-sha512
		transfer limit 5
	}`)
	if err != nil || len(b.settings) != 3 {
		t.Fatalf("got %+v, %v", b, err)
	}
	tables, updated, secondary := b.settings[0], b.settings[1], b.settings[2]
	for what, ok := range map[string]bool{
		"paths": strings.HasSuffix(tables.File, "a.zone") && strings.Contains(tables.Tables[0].Source, "srv") &&
			tables.Tables[1].Source == "postgres://db/porting",
		"branch": tables.Branches[0].Label == "carrier" && tables.Branches[0].Place.Line == 2,
		"table": *tables.Tables[0].Spec.TTL == 0 && tables.Tables[1].Spec.TTL == nil &&
			tables.Tables[1].Spec.Rules[0].Preference == 2,
		"reload": tables.Reload == 0 && updated.Reload == defaultReload,
		"apex":   tables.Suffix == "e164.arpa." && updated.Suffix == "enum.example.",
		"update": updated.Grants[0].Key == "k." && updated.Grants[0].Label == "i" &&
			updated.Grants[0].Prefixes[1].String() == "+7901",
		"fastpath": b.fastpath.Line == 18,
		"secondary": secondary.Primaries[0].String() == "192.0.2.1:53" && secondary.Key.Algorithm == "hmac-sha512." &&
			secondary.TransferLimit == 5,
	} {
		if !ok {
			t.Errorf("%s is wrong in %+v", what, b.settings)
		}
	}
}

func TestParseFaults(t *testing.T) {
	const rule = "naptr 1 1 E2U+sip sip:a@b\n"
	table := "numbers t {\n" + rule + "}\n"
	for text, want := range map[string]string{
		"colour red":                 `:2: unknown property "colour"; use one of: apex,`,
		"apex":                       ":2: wrong arguments; write: apex NAME",
		"apex enum.example":          ":1: the zone 3.4.e164.arpa. is not under the apex",
		"state a\nstate b":           ":3: state is given twice",
		"reload 5":                   "not a duration",
		"branch 2 carrier":           "not a branch label",
		"branch c 16":                "not a position",
		"branch c 2 +431":            "not a country code",
		"branch c 2 +44":             "holds no numbers of +44",
		"branch c 2\nbranch c 4 +43": "line 2 gives the branch",
		"numbers t":                  "naptr",
		"numbers t {\nnaptr 70000 1 E2U+sip x:y\n}": ":3: \"70000\" is not an order",
		"numbers t {\nttl -1\n}":                    "not a TTL",
		"numbers postgres://u:secret@h/d":           "add: table NAME",
		"numbers mysql://u:secret@h/d":              "starts with postgres://",
		"update k +43":                              "add: state DIR",
		"update nobody +43":                         `the key "nobody" is unknown`,
		"update broken +43":                         "not base64",
		"update k carrier":                          "numbers are missing",
		"update k 0664":                             "national number",
		"transfer to *":                             "belong to the transfer plugin",
		"transfer from primary.example":             "not an IP address",
		"transfer from ::1 key k md5":               "not a TSIG algorithm",
		"transfer limit 0":                          "not a count",
		"transfer from ::1\n" + table:               "a secondary serves what its primary sends",
		"state s\n}\nenum other {":                  "served twice",
		strings.Repeat(table, maxTables+1):          "at most 256 tables",
		"state s\nupdate k +43\nnumbers postgres://h {\ntable t\n" + rule + "}": "drift apart",
	} {
		_, err := parseText("enum z {\n" + text + "\n}")
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret@") {
			t.Errorf("%.60q: got %v, want %q", text, err, want)
		}
	}
	if _, err := parseText("enum z {\n" + strings.Repeat(table, maxTables) + "}"); err != nil {
		t.Errorf("at the limit: %v", err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add("enum z {\nbranch c 2 +43\nnumbers t c {\nprefix +{1:3}\nnaptr 1 1 E2U+sip sip:{e164}@{2}\n}\nstate s\n" +
		"update k c +43\n}")
	f.Add("enum z 1.e164.arpa 10.0.0.0/24 {\ntransfer from ::1 key k\napex arpa\nfallthrough\n}")
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := parseText(text); err != nil &&
			(!strings.HasPrefix(err.Error(), "Testfile:") || strings.ContainsAny(err.Error(), "\n\x1b")) {
			t.Errorf("an error without a place, or not one clean line: %q", err)
		}
	})
}
