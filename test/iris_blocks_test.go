package test

import (
	"slices"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/testenv"
)

func TestIRISNumberIsFreeOnlyWhereWeCanJudge(t *testing.T) {
	t.Parallel()
	s, c := testenv.Start(t, testenv.Block("3.4.e164.arpa 4.4.e164.arpa carrier.5.4.e164.arpa example.net",
		"enum at 3.4.e164.arpa", "enum uk 4.4.e164.arpa", "enum bare carrier.5.4.e164.arpa example.net", "irislwz :@lwz@"),
		testenv.Files{
			"at": irisZone + "7 NS ns.example.org.\n8 DNAME 8.example.org.\n5.carrier NS ns.example.org.\n" +
				"6.own NS ns.example.org.\n",
			"uk":   irisZone + "i NS ns.example.org.\n",
			"bare": irisZone,
		}), newIRISTester(t)
	for number, want := range map[string]string{
		"+4312": "nameNotFound", "+4512": "nameNotFound", "+4": "invalidName", "+4930123": "invalidName",
		"+4371": "invalidName", "+4381": "invalidName", "+4351": "invalidName", "+4361": "invalidName",
		"+4412": "invalidName",
	} {
		reply := c.lwz(s.Address("lwz"), irisRequest(eregLookup("e164", number)))
		c.expect(number, reply, want)
		if want == "invalidName" && reply.first("explanation").Text == "" {
			t.Errorf("%s: there is no explanation", number)
		}
	}
}

func TestIRISParentAndChildBlocks(t *testing.T) {
	t.Parallel()
	s, c := testenv.Start(t,
		testenv.Block("e164.arpa", "enum bare", "irislwz :@lwz@ {", "registry r.yaml", "}")+
			testenv.Block("3.4.e164.arpa", "enum one", "irislwz :@lwz@ {", "authority iris.example", "}")+
			testenv.Block("4.4.e164.arpa", "enum one")+
			testenv.Block("arpa", "enum bare", "irislwz :@lwz@ {", "registry secret.yaml", "from 192.0.2.1", "}"),
		testenv.Files{
			"bare": irisZone, "one": irisZone + "1" + irisRule,
			"r.yaml": "enums: [{e164Number: +4355, status: reserved}]", "secret.yaml": "enums: [{e164Number: +4356}]",
		}), newIRISTester(t)
	c.expectTable(s.Address("lwz"), map[string]string{
		"1.4.4.e164.arpa": "invalidName", "4.4.e164.arpa": "invalidName", "1.5.4.e164.arpa": "nameNotFound",
	})
	c.expect("+441", c.lwz(s.Address("lwz"), irisRequest(eregLookup("e164", "+441"))), "invalidName")
	for _, c.authority = range []string{"", "3.4.e164.arpa", "iris.example"} {
		c.expectTable(s.Address("lwz"),
			map[string]string{"5.5.3.4.e164.arpa": "inactive", "6.5.3.4.e164.arpa": "nameNotFound", "1.3.4.e164.arpa": "active"})
	}
}

func TestIRISBlocksWithOneOrigin(t *testing.T) {
	t.Parallel()
	s, c := testenv.Start(t,
		testenv.Block("e164.arpa", "view v {", "expr false", "}", "enum a", "irislwz :@lwz@")+
			testenv.Block("e164.arpa", "enum b", "irislwz :@lwz@"),
		testenv.Files{"a": irisZone + "1" + irisRule, "b": irisZone + "2" + irisRule + "3 NS ns.example.org.\n"}),
		newIRISTester(t)
	c.expectTable(s.Address("lwz"), map[string]string{
		"1.e164.arpa": "active", "2.e164.arpa": "active", "1.3.e164.arpa": "invalidName", "4.e164.arpa": "nameNotFound",
	})
}

func TestIRISStaysUnderTheBlocksKeys(t *testing.T) {
	t.Parallel()
	s, c := testenv.Start(t, testenv.Block("3.4.e164.arpa", "enum db e164.arpa", "irislwz :@lwz@"),
		testenv.Files{
			"db": irisZone + "1.3.4" + irisRule + "2.2.2" + irisRule +
				"ns.2 A 192.0.2.1\nns.3.4 A 192.0.2.1\n5 NS ns.example.org.\n",
		}), newIRISTester(t)
	c.expectTable(s.Address("lwz"), map[string]string{
		"1.3.4.e164.arpa": "active", "2.3.4.e164.arpa": "nameNotFound", "2.2.2.e164.arpa": "invalidName",
		"13.4.e164.arpa": "invalidName",
	})
	for query, want := range map[string]string{
		eregLookup("e164", "+222"):                   "invalidName",
		eregQuery("findEnumsByE164", "e164Prefix=+"): "1",
		eregLookup("ipv4-address", "192.0.2.1"):      "ns",
		eregLookup("host-name", "ns.2.e164.arpa"):    "nameNotFound",
		eregLookup("host-name", "ns.example.org"):    "nameNotFound",
	} {
		if got := eregNames(c.lwz(s.Address("lwz"), irisRequest(query)), "answer"); got != want {
			t.Errorf("%s\n got %q\nwant %q", query, got, want)
		}
	}
}

// Each search takes 101 steps, and a datagram may take 1,200.
func TestIRISDatagramsGetLittleWork(t *testing.T) {
	t.Parallel()
	s := startEREG(t, nil)
	request := irisRequest(slices.Repeat([]string{eregQuery("findEnumsByE164", "e164Prefix=+436")}, 13)...)
	short := strings.Repeat("searchTooWide ", 11) + "limitExceeded limitExceeded"
	s.expect("LWZ", s.lwz(s.Address("lwz"), request), short)
	s.expect("LW", s.lw(s.Address("lwz"), request), short)
	s.expect("XPC", s.session.ask(request), strings.Repeat("searchTooWide ", 12)+"searchTooWide")
}

func TestIRISFailedReloadPublishesNoEdit(t *testing.T) {
	t.Parallel()
	files, good := irisFiles(), irisBlock("registry r.yaml", "reload 0")
	files["r.yaml"] = "domains: [{domainName: old.e164.arpa}]"
	s, c := testenv.Start(t, good, files), newIRISTester(t)
	s.Write("r.yaml", "domains: [{domainName: newer.e164.arpa}]")
	if s.TryReload(irisBlock("registry r.yaml", "reload 0", "xpcs :@tls@ missing.pem missing.key")) {
		t.Fatal("a missing certificate is taken")
	}
	request := dchkRequest("old.e164.arpa", "newer.e164.arpa")
	c.expect("after the failure", c.lwz(s.Address("lwz"), request), "inactive nameNotFound")
	s.Reload(good)
	c.expect("after a good reload", c.lwz(s.Address("lwz"), request), "nameNotFound inactive")
}

func TestDCHKLeavesOutWhatItCannotLabelOrName(t *testing.T) {
	t.Parallel()
	s := startEREG(t, testenv.Files{"r.yaml": `enums:
- {e164Number: +4318, createdDateTime: 2020-01-01, expirationDateTime: 2030-01-01,
     doNotRedistribute: expirationDateTime}
- {e164Number: +4930}`}, "registry r.yaml")
	eregWant(t, s.session.ask(dchkRequest("8.1.3.4.e164.arpa")), "domain",
		"domainName=8.1.3.4.e164.arpa status(inactive) createdDateTime=2020-01-01")
	s.expect("outside the zones", s.session.ask(irisRequest(irisLookup("dchk1", "domain-name", "0.3.9.4.e164.arpa"),
		eregLookup("e164", "+4930"))), "invalidName inactive")
}
