package test

import (
	"testing"
)

func TestPrivacyLabels(t *testing.T) {
	t.Parallel()
	pki := newIRISPKI(t)
	s := startEREG(t, pki.files, "registry registry.yaml", "xpcs 127.0.0.1:@xpcs@ server.pem server.key ca.pem")
	full := s.xpcOpen(s.Address("xpcs"), pki.full).ask
	contact, enum := irisRequest(eregLookup("contact-handle", "shy")), irisRequest(eregLookup("e164", "+431234"))
	domain := irisRequest(irisLookup("dchk1", "domain-name", "4.3.2.1.3.4.e164.arpa"))
	searches := map[string]string{
		eregQuery("findContacts", "commonName/endsWith=secret"):                             "shy",
		eregQuery("findContacts", "eMail/inDomain=secret.example"):                          "shy",
		eregQuery("findEnumsByContact", "city/exactMatch=Secretville"):                      "3.2.1.carrier",
		eregQuery("findEnumsByContact", "contactHandle/exactMatch=desk", "role=registrant"): "4.3.2.1",
	}

	eregWant(t, full(contact), "contact",
		`contactHandle=shy commonName[specialAccess]=Help Secret type(person[specialAccess])
		organization[doNotRedistribute]=Shy Ltd eMail[specialAccess][doNotRedistribute]=a@secret.example
		eMail[specialAccess][doNotRedistribute]=b@secret.example postalAddress(city[specialAccess]=Secretville country=AT)
		phone[private] createdDateTime[specialAccess]=2020-01-01`)
	eregWant(t, full(enum), "enum", `e164Number=+431234 registrant→contact-handle/desk(displayName[language=und]=Help Desk)
		status(dispute[specialAccess] active) expirationDateTime[specialAccess]=2023-01-06`)
	eregWant(t, full(domain), "domain",
		"domainName=4.3.2.1.3.4.e164.arpa status(dispute active) expirationDateTime=2023-01-06")
	for query, want := range searches {
		if got := eregNames(full(irisRequest(query)), "answer"); got != want {
			t.Errorf("with full access, %s finds %q, want %q", query, got, want)
		}
	}

	for transport, ask := range map[string]func(string) *irisNode{
		"LWZ":  func(request string) *irisNode { return s.lwz(s.Address("lwz"), request) },
		"LW":   func(request string) *irisNode { return s.lw(s.Address("lwz"), request) },
		"XPC":  s.session.ask,
		"XPCS": s.xpcOpen(s.Address("xpcs"), pki.anonymous).ask,
	} {
		eregWant(t, ask(contact), "contact",
			`contactHandle=shy commonName[denied] organization[doNotRedistribute]=Shy Ltd eMail[denied]
			postalAddress(city[denied] country=AT) phone[private] createdDateTime[denied]`)
		eregWant(t, ask(enum), "enum", "e164Number=+431234 status(active) expirationDateTime[denied]")
		eregWant(t, ask(domain), "domain", "domainName=4.3.2.1.3.4.e164.arpa status(active)")
		if got := eregNames(ask(enum), "additional"); got != "" {
			t.Errorf("%s: the hidden registrant is among the additional results: %q", transport, got)
		}
		for query := range searches {
			if got := eregNames(ask(irisRequest(query)), "answer"); got != "" {
				t.Errorf("%s: %s finds %q", transport, query, got)
			}
		}
	}
}
