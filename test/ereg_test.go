package test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/testenv"
)

func TestEREGResults(t *testing.T) {
	t.Parallel()
	s := startEREG(t, nil, "registry registry.yaml")
	const (
		desk  = "→contact-handle/desk(displayName[language=und]=Help Desk)"
		spare = "→contact-handle/spare(displayName[language=und]=Help Line)"
		ra    = "→registration-authority/ra(displayName[language=und]=Räte & Co)"
		ve    = "→validation-entity/ve(displayName[language=und]=Prüfer)"
		csp   = "→csp/csp(displayName[language=und]=Télécom)"
		aup   = " seeAlso→local/AUP"
	)
	var replies strings.Builder
	for _, c := range []struct{ class, name, element, want string }{
		{"enum-handle", "E1", "enum", `e164Number=+43123 enumHandle=e1 nameServer→host-handle/h1
			registrant→contact-handle/Ünï<1>(displayName[language=de]=Große "Straße" <b>&amp;</b>)
			billingContact` + desk + " technicalContact" + desk + " administrativeContact" + desk + " legalContact" + desk +
			" zoneContact" + desk + " abuseContact" + desk + " securityContact" + desk + " otherContact" + desk + `
			lastContactModificationDateTime=2023-01-01 lastContactModificationBy` + spare + `
			status(transfer[actor=registrar][disposition=prohibited][scope=<all>](appliedDate=2023-01-02
			description[language=en]=Locked description[language=de]=Gesperrt für immer
		subStatus[authority=ra.example]=LOCK) active)
			registrationReference→ra.example/enum-handle/theirs registry` + ra + " registrar" + ra + " validationEntity" + ve +
			" signalCSP" + csp + " dataCSP" + csp + " lineCSP" + csp + " voiceCSP" + csp + " otherCSP" + csp + `
			validationEvent→validation-event/ev initialDelegationDateTime=2023-01-04 lastRenewalDateTime=2023-01-05
			expirationDateTime=2023-01-06 lastDelegationModificationDateTime=2023-01-07 lastDelegationModificationBy` + spare + `
			lastVerificationDateTime=2023-01-08` + aup},
		{"e164", "+4315", "enum", `e164Number=+4315 status(dispute renew addPeriod renewPeriod autoRenewPeriod transferPeriod
			redemptionPeriod restore other(subStatus[authority=urn:ietf:params:xml:ns:dchk1]=policyCompliant)
			other(subStatus[authority=ra.example]=policyNoncompliant P1)
		reserved create delete[disposition=pending] transfer update other inactive)`},
		{
			"e164", "+4319", "enum", "e164Number=+4319 nameServer→host-name/ns.9.1.3.4.e164.arpa " +
				"nameServer→host-handle/h1 status(active)",
		},
		{"e164", "+43612345678", "enum", "e164Number=+43612345678 status(active)"},
		{"e164", "+43191", "enum", "e164Number=+43191 status(active)"},
		{"enum", "2.9.1.3.4.e164.arpa", "enum", "e164Number=+43192 status(inactive)"},
		{"enum", "3.2.1.carrier.3.4.e164.arpa", "enum", `e164Number=+43123 registrant→contact-handle/shy status(active)
			registrationReference→enum-handle/e1`},
		{"host-handle", "h1", "host", `hostHandle=h1 hostName=ns.example.org ipV4Address=192.0.2.1 ipV6Address=2001:db8::1
			hostContact` + desk + " createdDateTime=2021-01-01 lastModificationDateTime=2021-01-02 " +
			"lastVerificationDateTime=2021-01-03" + aup},
		{
			"host-name", "ns.9.1.3.4.e164.arpa", "host",
			"hostName=ns.9.1.3.4.e164.arpa ipV4Address=192.0.2.9 ipV6Address=2001:db8::9",
		},
		{"contact-handle", "üNÏ<1>", "contact", `contactHandle=Ünï<1> commonName=Große "Straße" <b>&amp;</b> language=de
			type(organization(description[language=de]=Bücherei)) organization=ΟΔΟΣ 電話 😀 legalId=FN 1 legalId=007
			eMail=Info@Bücher.example eMail=info@example.org sip=sip:+43123;npdi@Voice.example:5060;user=phone
			postalAddress(address=Gasse 1\nTür 2 city=Tromsø region=Tröms postalCode=0150 country=NO) phone=+43 1 23 fax=+43 1 24
			createdDateTime=2020-01-01 lastModificationDateTime=2020-01-02
		lastVerificationDateTime=2020-01-03 translatedContact` + desk + aup},
		{"registration-authority", "ra", "registrationAuthority",
			`serviceInstance→ra.example/iris/id organizationName=Räte & Co legalId=L1
			registry registrar other billingContact` + desk + aup},
		{
			"validation-entity", "ve", "validationEntity",
			"serviceInstance→ve.example/iris/id organizationName=Prüfer legalId=L2 legalContact" + desk + aup,
		},
		{"csp", "csp", "communicationServiceProvider",
			`serviceInstance→csp.example/iris/id organizationName=Télécom legalId=L3 cspId=042
			line data voice signal other abuseContact` + desk + aup},
		{"validation-event", "ev", "validationEvent",
			"serial=s1 serial=s2 methodId=<call> validationEntity" + ve + " registrar" + ra + `
			executionDateTime=2022-01-01 expirationDateTime=2022-01-02` + aup},
		{"local", "aup", "simpleEntity", `property[name=legal][language=en]=No <bulk> use ]]>
			property[name=legal][language=de][uri=https://example.net/a?b&c#d]=Für niemanden`},
		{"iris", "id", "serviceIdentification", `authorities(authority=3.4.e164.arpa authority=example.net)
			operatorName=R&D <Registry> eMail=noc@example.net phone=+43 1 0` + aup},
	} {
		reply := s.ask(eregLookup(c.class, c.name))
		eregWant(t, reply, c.element, c.want)
		replies.WriteString(reply.Inner)
	}
	if got, want := eregNames(s.ask(eregLookup("enum-handle", "e1")), "additional"),
		"h1 Ünï<1> desk spare ra ve csp ev AUP"; got != want {
		t.Errorf("the additional results are %q, want %q", got, want)
	}

	t.Run("every element of the schema", func(t *testing.T) {
		_, schema, _ := strings.Cut(testenv.Read(t, testenv.Shared(t, "schemas", "ereg1.xsd")), "Result Types")
		schema, _, _ = strings.Cut(schema, "Error Codes")
		elements := regexp.MustCompile(`<element\s[^>]*?name="(\w+)"`).FindAllStringSubmatch(schema, -1)
		if len(elements) == 0 {
			t.Fatal("the schema has no elements")
		}
		for _, m := range elements {
			// The type "person" is hidden here; TestPrivacyLabels shows it.
			if m[1] != "person" && !regexp.MustCompile("<"+m[1]+"[ />]").MatchString(replies.String()) {
				t.Errorf("no reply has <%s>", m[1])
			}
		}
	})
}

func TestEREGLookupsAndSearches(t *testing.T) {
	t.Parallel()
	s := startEREG(t, nil, "registry registry.yaml", "max_results 10")
	prefix := func(children ...string) string { return eregQuery("findEnumsByE164", children...) }
	contacts := func(children ...string) string { return eregQuery("findContacts", children...) }
	byContact := func(children ...string) string { return eregQuery("findEnumsByContact", children...) }
	byHost := func(child string) string { return eregQuery("findEnumsByHost", child) }
	const uni, block = "Ünï<1>", "0.5.5 1.5.5 2.5.5 3.5.5 4.5.5 5.5.5 6.5.5 7.5.5 8.5.5 9.5.5"
	cases := map[string]string{
		eregLookup("e164", "tel:+43 (1) 2-3"):             "e1 3.2.1.carrier",
		eregLookup("e164", "+43712"):                      "2.1.7",
		eregLookup("e164", "+4930"):                       "+4930",
		eregLookup("e164", "+4312"):                       "nameNotFound",
		eregLookup("e164", "+"):                           "invalidName",
		eregLookup("e164", "+4312３3"):                     "invalidName",
		eregLookup("e164", "+431234567890123"):            "nameNotFound",
		eregLookup("e164", "+4312345678901234"):           "invalidName",
		eregLookup("ENUM", "3.2.1.3.4.E164.arpa."):        "e1",
		eregLookup("enum", "carrier.3.4.e164.arpa"):       "nameNotFound",
		eregLookup("enum", "3.2.1.3.4.example.net"):       "nameNotFound",
		eregLookup("enum", "3.9.1.3.4.e164.arpa"):         "invalidName",
		eregLookup("enum", "1.4.4.e164.arpa"):             "invalidName",
		eregLookup("enum", "a..b"):                        "invalidName",
		eregLookup("host-name", "NS.example.org."):        "h1",
		eregLookup("host-name", "a b"):                    "invalidName",
		eregLookup("ipv4-address", "192.0.2.1"):           "ns.example.net h1",
		eregLookup("ipv4-address", "192.0.2.99"):          "nameNotFound",
		eregLookup("ipv4-address", "2001:db8::9"):         "invalidName",
		eregLookup("ipv6-address", "2001:DB8:0::9"):       "ns.9.1",
		eregLookup("ipv6-address", "2001:db8::99"):        "nameNotFound",
		eregLookup("authentication-authority", "VE"):      "ve",
		eregLookup("domain-name", "3.2.1.3.4.e164.arpa"):  "invalidSearch",
		eregQuery("findEverything"):                       "queryNotSupported",
		prefix("e164Prefix=+43 123"):                      "e1 3.2.1.carrier 4.3.2.1",
		prefix("e164Prefix=43123", "specificity=more"):    "4.3.2.1",
		prefix("e164Prefix=431234", "specificity=less"):   "3.4.e164.arpa e1 3.2.1.carrier",
		prefix("e164Prefix=4319"):                         "9.1 1.9.1 2.9.1",
		prefix("e164Prefix=438"):                          "",
		prefix("e164Prefix=435"):                          block,
		prefix("e164Prefix=43612345678"):                  "8.7.6.5.4.3.2.1.6",
		prefix("e164Prefix=436"):                          "searchTooWide",
		prefix("e164Prefix=+"):                            "searchTooWide",
		prefix("e164Prefix=x"):                            "invalidSearch",
		prefix("e164Prefix=43", "specificity=same"):       "invalidSearch",
		contacts("commonName/exactMatch= help  DESK"):     "desk",
		contacts("commonName/exactMatch=help"):            "",
		contacts("commonName/beginsWith=HELP"):            "desk spare",
		contacts("commonName/beginsWith=GROSSE"):          uni,
		contacts("commonName/endsWith=&lt;/B>"):           uni,
		contacts("organization/exactMatch=shy ltd"):       "shy",
		contacts("organization/beginsWith=οδος"):          uni,
		contacts("organization/endsWith=😀"):               uni,
		contacts("eMail/exactMatch=info@BÜCHER.example"):  uni,
		contacts("eMail/inDomain=xn--bcher-kva.example"):  uni,
		contacts("eMail/inDomain=example"):                "",
		contacts("eMail/inDomain=a@example.org"):          "invalidSearch",
		contacts("sip/inDomain=voice.example"):            uni,
		contacts("city/exactMatch=TROMSØ"):                uni,
		contacts("region/exactMatch=tro\u0308ms"):         uni,
		contacts("postalCode/exactMatch=0150"):            uni,
		contacts("postalCode/exactMatch=150"):             "",
		contacts("city/beginsWith=T"):                     "invalidSearch",
		contacts("commonName/beginsWith="):                "invalidSearch",
		contacts("contactHandle/exactMatch=desk"):         "invalidSearch",
		contacts("city/exactMatch=tromsø", "language=DE"): uni,
		contacts("city/exactMatch=x", "language=a b"):     "invalidSearch",
		byContact("contactHandle/exactMatch=SHY"):         "3.2.1.carrier",
		byContact("commonName/beginsWith=help"):           "e1",
		byContact("eMail/inDomain=example.org"):           "e1",
		byContact("city/exactMatch=x", "role=owner"):      "invalidSearch",
		byContact("city/exactMatch=x", "language=fr"):     "languageNotSupported",
		byHost("hostName/exactMatch=ns.example.org"):      "e1 9.1",
		byHost("hostHandle/exactMatch=H1"):                "e1 9.1",
		byHost("ipV4Address/exactMatch=192.0.2.1"):        "3.4.e164.arpa e1 9.1",
		byHost("ipV6Address/exactMatch=2001:db8::9"):      "9.1",
		byHost("hostName/exactMatch=unknown.example"):     "",
		byHost("hostName/beginsWith=ns"):                  "invalidSearch",

		contacts("commonName=<beginsWith>help</beginsWith><endsWith>line</endsWith>"): "spare",
		contacts("sip/exactMatch=sip:+43123;npdi@voice.example:5060;user=phone"):      uni,
		byContact("contactHandle/exactMatch=Ünï&lt;1>", "role=registrant"):            "e1",
	}
	for _, class := range strings.Fields(
		"enum-handle host-name host-handle contact-handle registration-authority validation-entity csp validation-event") {
		cases[eregLookup(class, "unknown")] = "nameNotFound"
	}
	for _, role := range strings.Fields("billing technical administrative legal zone abuse security other") {
		cases[byContact("contactHandle/exactMatch=desk", "role="+role+"Contact")] = "e1"
		cases[byContact("contactHandle/exactMatch=shy", "role="+role+"Contact")] = ""
	}
	for query, want := range cases {
		if got := eregNames(s.ask(query), "answer"); got != want {
			t.Errorf("%s\n got %q\nwant %q", query, got, want)
		}
	}
	reply := s.ask(contacts("city/exactMatch=x", "language=fr", "language=en-GB", "language=tlh"))
	if got := eregOutline(reply.first("languageNotSupported")); got != "unsupportedLanguage=fr unsupportedLanguage=tlh" {
		t.Errorf("languageNotSupported holds %q", got)
	}
}

func TestEREGWithoutRegistrationData(t *testing.T) {
	t.Parallel()
	s := startEREG(t, nil, "max_results 9")
	for query, want := range map[string]string{
		eregLookup("e164", "+43123"):                                       "3.2.1 3.2.1.carrier",
		eregLookup("host-name", "ns.example.org"):                          "ns.example.org",
		eregLookup("contact-handle", "desk"):                               "nameNotFound",
		eregQuery("findEnumsByHost", "ipV4Address/exactMatch=192.0.2.9"):   "9.1",
		eregQuery("findEnumsByE164", "e164Prefix=435"):                     "searchTooWide", // 10 numbers
		eregQuery("findContacts", "city/exactMatch=Wien", "language=fr"):   "",
		eregQuery("findContacts", "city/exactMatch=Wien", "language=x-my"): "languageNotSupported",
	} {
		if got := eregNames(s.lwz(s.Address("lwz"), irisRequest(query)), "answer"); got != want {
			t.Errorf("%s\n got %q\nwant %q", query, got, want)
		}
	}
}

func TestEREGInAPrivateTree(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, testenv.Block("enum.example", "enum z.zone", "irislwz 127.0.0.1:@lwz@ {", "registry r.yaml",
		"}"), testenv.Files{
		"z.zone": "@ 60 SOA ns hostmaster 1 60 60 60 60\n@ 60 NS ns.example.net.\n" +
			`*.3.4 60 NAPTR 1 1 "u" "E2U+sip" "!^.*$!sip:a@example.org!" .` + "\n",
		"r.yaml": "enums: [{e164Number: +431, status: dispute}, {e164Number: +441}]",
	})
	ask := func(query string) *irisNode { return newIRISTester(t).lwz(s.Address("lwz"), irisRequest(query)) }
	eregWant(t, ask(eregLookup("e164", "+431")), "enum", "e164Number=+431 status(dispute active)")
	eregWant(t, ask(eregLookup("enum", "2.3.4.enum.example")), "enum", "e164Number=+432 status(active)")
	eregWant(t, ask(irisLookup("dchk1", "domain-name", "1.4.4.enum.example")), "domain",
		"domainName=1.4.4.enum.example status(inactive)")
}
