package test

import (
	"testing"

	"github.com/dialtree/dialtree/internal/testenv"
)

// Every socket shares its port, so only the Corefile can tell that two protocols are on one.
func TestTwoProtocolsCannotShareAnAddress(t *testing.T) {
	t.Parallel()
	for _, test := range []struct{ lines, otherBlock, fault string }{
		{"enumsip :1053", "", "Corefile:3: fault: udp://:1053 is for DNS already; give SIP another port"},
		{"enumweb 0.0.0.0:1053", "", "Corefile:3: fault: tcp://:1053 is for DNS already; give HTTP another port"},
		{"irislwz [::1]:1054", "a.test:1054 {\nbind ::1\n}", "udp://[::1]:1054 is for DNS already; give IRIS another port"},
		{"enumweb :1054", "https://a.test:1054 {\n}", "tcp://:1054 is for DNS already"},
		{"enumweb :1054\nenumsip :1054", "", "Corefile:4: fault: tcp://:1054 is for HTTP already; give SIP another port"},
		{"enumsip :1054", "a.test {\nirislwz :1054\n}", "udp://:1054 is for IRIS already"},

		{"irislwz :1054\nenumweb :1054", "", ""}, // One has UDP, and the other TCP.
		{"enumsip 127.0.0.2:1054", "a.test:1054 {\nbind 127.0.0.1\n}", ""},
	} {
		corefile := "3.4.e164.arpa:1053 {\nenum db\n" + test.lines + "\n}\n" + test.otherBlock + "\n"
		result := testenv.Run(t, testenv.Dir(t, testenv.Files{"db": checkedHead, "Corefile": corefile}), "check")
		if test.fault == "" {
			cliSays(t, result, 0, "0 faults")
		} else {
			cliSays(t, result, 1, test.fault)
		}
	}
}

func TestAReloadCannotPutAFrontOnThePortOfDNS(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, testenv.Block(liveOrigin, "enum db"), testenv.Files{"db": liveTop})
	if s.TryReload(testenv.Block(liveOrigin, "enum db", "enumsip "+s.Addr)) {
		t.Error("the reload is accepted")
	}
	s.WaitLog("is for DNS already")
}
