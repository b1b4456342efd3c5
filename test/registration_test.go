package test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/testenv"
)

func TestRegistrationInDCHK(t *testing.T) {
	t.Parallel()
	s := startEREG(t, nil, "registry registry.yaml")
	for name, want := range map[string]string{
		"3.2.1.3.4.e164.arpa": "" +
			`status(transfer[actor=registrar][disposition=prohibited][scope=<all>](appliedDate=2023-01-02 ticket=T1 ticket=T2
			description[language=en]=Locked description[language=de]=Gesperrt für immer
		subStatus[authority=ra.example]=LOCK) active)
			createdDateTime=2023-01-03 initialDelegationDateTime=2023-01-04 expirationDateTime=2023-01-06
		lastDatabaseUpdateDateTime=2023-01-09
			seeAlso→local/AUP`,
		"5.1.3.4.e164.arpa": "" +
			`status(dispute renew addPeriod renewPeriod autoRenewPeriod transferPeriod redemptionPeriod restore policyCompliant
			policyNoncompliant(subStatus[authority=ra.example]=P1)
		reserved create delete[actor=registrationServiceProvider][disposition=pending]
			transfer update other inactive)`,
		"1.9.1.3.4.e164.arpa":   "status(active)", // below a delegation, where the file decides
		"2.9.1.3.4.e164.arpa":   "status(inactive)",
		"held.example.net":      "status(reserved inactive)", // in a zone, which decides
		"xn--bcher-kva.example": "idn=bücher.example status(dispute active)",
	} {
		eregWant(t, s.ask(irisLookup("dchk1", "domain-name", name)), "domain", "domainName="+name+" "+want)
	}
	for name, want := range map[string]string{
		"6.1.3.4.e164.arpa": "nameNotFound", "3.2.1.3.4.example.net": "nameNotFound", "3.9.1.3.4.e164.arpa": "invalidName",
	} {
		if got := eregNames(s.ask(irisLookup("dchk1", "domain-name", name)), "answer"); got != want {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
}

func TestRegistrationReloads(t *testing.T) {
	t.Parallel()
	contacts := func(name string) string {
		return `{"contacts": [{"contactHandle": "c", "commonName": "` + name + `", "public": "commonName"}]}`
	}
	const enums = "enums:\n  - e164Number: +43123\n    registrant: c\n"
	s := startEREG(t, testenv.Files{"c.json": contacts("First"), "e.yaml": enums}, "registry e.yaml c.json", "reload 50ms")
	shows := func(want string) error {
		reply := s.lwz(s.Address("lwz"), irisRequest(eregLookup("enum", "3.2.1.3.4.e164.arpa")))
		if got := reply.first("displayName").Text; got != want {
			return fmt.Errorf("the registrant is %q, want %q", got, want)
		}
		return nil
	}
	testenv.Must(t, shows("First"))

	s.Write("c.json", contacts("Second"))
	testenv.Eventually(t, func() error { return shows("Second") })

	s.Write("c.json", strings.Replace(contacts("Third"), `"c"`, `"d"`, 1))
	s.WaitLog("e.yaml:3:", `registrant refers to "c"`)
	testenv.Must(t, shows("Second"))

	testenv.Must(t, os.Remove(s.Path("c.json")))
	s.WaitLog("c.json:", "does not exist")
	testenv.Must(t, shows("Second"))

	s.Write("c.json", contacts("Fourth"))
	testenv.Eventually(t, func() error { return shows("Fourth") })
}

func TestRegistrationFaultsStopTheStart(t *testing.T) {
	t.Parallel()
	s := testenv.New(t, testenv.Block("e164.arpa", "irislwz 127.0.0.1:@lwz@ {", "registry r.yaml", "}"),
		testenv.Files{"r.yaml": "contacts:\r\n  - contactHandle: c\r\n    email: a@example.net\r\n"})
	const want = `r.yaml:3: "email" is not a key of an entry in contacts; write eMail`
	if log := s.StartRefused(); !strings.Contains(log, want) {
		t.Errorf("the log is %s", log)
	}
	if result := testenv.Run(t, s.Dir, "check"); result.Status != 1 ||
		!strings.Contains(result.Stdout, strings.TrimPrefix(want, "r.yaml:3: ")) {
		t.Errorf("check: %s", result)
	}
}
