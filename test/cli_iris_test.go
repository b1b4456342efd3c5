package test

import (
	"bufio"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/dialtree/dialtree/internal/iris/lwz"
	"github.com/dialtree/dialtree/internal/testenv"
)

const cliRegistry = `
service: {operatorName: Example Registry}
contacts:
  - {contactHandle: c1, commonName: Example Holder, organization: Example GmbH, public: [organization]}
communicationServiceProviders:
  - {handle: p1, organizationName: Example Carrier, voice: true}
enums:
  - {e164Number: "+431", enumHandle: e1, registrant: c1, voiceCSP: p1}
`

// cliService is a registry of +43 that DNS names at three levels, and once more for IRIS-LW.
type cliService struct {
	*testenv.Server
	t *testing.T
}

func startCLIService(t *testing.T) cliService {
	t.Parallel()
	pki := newIRISPKI(t)
	client := pki.full.Certificates[0]
	key, err := x509.MarshalPKCS8PrivateKey(client.PrivateKey)
	testenv.Must(t, err)
	files := pki.files
	files["client.pem"] = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: client.Leaf.Raw})) +
		string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	// Random text does not compress, so this answer fits no packet.
	files["registry.yaml"] = cliRegistry + "local:\n  large:\n"
	for i := range 150 {
		files["registry.yaml"] += fmt.Sprintf("    p%d: %s\n", i, rand.Text())
	}

	var offers string
	for _, registry := range []string{"DCHK1", "EREG1"} {
		for _, transport := range []string{"lwz", "xpc", "xpcs"} {
			offers += fmt.Sprintf("@ NAPTR 1 1 s %s:iris.%s \"\" %[2]s.example.net.\n", registry, transport)
		}
	}
	const cut = " NS ns.example.org.\n"
	s := cliService{cliServe(t, map[string]string{
		"e164.arpa":     offers + "3.4" + cut + "4.4" + cut,
		"3.4.e164.arpa": offers + "1" + checkedRule + "1.2" + checkedRule + "2.2" + checkedRule + "5" + cut,
		"4.4.e164.arpa": "1" + checkedRule + "@ NAPTR 1 1 s EREG1:iris.xpc \"\" dead.example.net.\n",
		"example.net":   "",
	}, files, "irislwz 127.0.0.1:@lwz@ {", "registry registry.yaml", "ratelimit 0",
		"xpc 127.0.0.1:@xpc@", "xpcs 127.0.0.1:@xpcs@ server.pem server.key ca.pem", "}"), t}
	hosts := checkedHead + "iris A 127.0.0.1\n"
	for owner, port := range map[string]string{
		"lwz": "lwz", "xpc": "xpc", "xpcs": "xpcs", "dead": "dead", "_iris-lw._udp": "lwz",
	} {
		hosts += fmt.Sprintf("%s SRV 0 0 %d iris\n", owner, s.Port(port))
	}
	s.Write("example.net", hosts)
	s.Start()
	return s
}

// found runs the command with only the DNS server named.
func (s cliService) found(args string) testenv.Result {
	s.t.Helper()
	return testenv.Run(s.t, s.Dir, strings.Fields("iris -dns "+s.Addr+" "+args)...)
}

// named runs the command with the IRIS server named.
func (s cliService) named(stdin, args string) testenv.Result {
	s.t.Helper()
	return testenv.Exec(s.t, s.Dir, stdin, testenv.Binary(s.t),
		strings.Fields("iris -server "+s.Address("lwz")+" -xpc "+s.Address("xpc")+" "+args)...)
}

type cliIRISReport struct {
	Input, Status, Code string
	Server              struct{ Transport, Authority string }
	Results             []struct {
		Type, Name string
		Fields     map[string][]struct{ Value, URI string }
	}
}

func TestIRISCommandQuestions(t *testing.T) {
	s := startCLIService(t)
	cliPrints(t, s.named("", "1.3.4.E164.arpa."), "domain:      1.3.4.e164.arpa", "status:      active")
	cliPrints(t, s.named("", "-brief +43 1"),
		"enum:        e1", "e164Number:  +431", "registrant:  c1 (Example GmbH)", "status:      active",
		"voiceCSP:    p1 (Example Carrier)")
	cliSays(t, s.named("", "+431"), 0, "enum: e1", "% Related records", "contact: c1", "commonName: (denied)",
		"role: voice")
	cliSays(t, s.named("", "-class contact-handle c1"), 0, "organization: Example GmbH")
	cliSays(t, s.named("", "iris:ereg1//e164.arpa"), 0, "operatorName: Example Registry")
	cliSays(t, s.named("", "-version"), 0, "iris.lwz1", "dchk1", "ereg1")
	cliSays(t, s.named("", "9.3.4.e164.arpa +4321"), 1, "e164Number: +4321", "9.3.4.e164.arpa: not found")
	cliSays(t, s.named("", "1.5.3.4.e164.arpa"), 2, "no answer: invalidName")
	cliSays(t, s.named("", "-authority example.com +431"), 2, "authority-error")

	cliSays(t, s.named("", "-enums-by-prefix +432"), 0, "+4321", "+4322")
	cliSays(t, s.named("", "-enums-by-prefix +4319 -specificity less"), 0, "enum: e1")
	cliSays(t, s.named("", "-enums-by-contact organization=Ex*GmbH -role registrant"), 0, "enum: e1")
	cliSays(t, s.named("", "-enums-by-contact contactHandle=c1 -role zoneContact"), 1, "not found")
	cliSays(t, s.named("", "-contacts organization=*GmbH"), 0, "contact: c1")
	cliSays(t, s.named("", "-enums-by-host ns.example.org"), 0, "e164Number: +435")

	holder := cliReports[cliIRISReport](t, s.named("", "-json +431"), 1)[0].Results[0].Fields["registrant"][0]
	cliSays(t, s.named("", holder.URI), 0, "contact: c1")
	document := s.named("", "-xml -v +431 +4321").Stdout
	cliPrints(t, testenv.Exec(t, "", document, "xmllint", "--xpath", "count(//*[local-name()='resultSet'])", "-"), "2")

	var names []string
	for i := range 1000 {
		names = append(names, testenv.Name(fmt.Sprint(43, i), "e164.arpa"))
	}
	for i, report := range cliReports[cliIRISReport](t, s.named(strings.Join(names, "\n"), "-json"), len(names)) {
		want := "not-found"
		if i == 1 || i == 5 || i == 21 || i == 22 {
			want = "found"
		} else if fmt.Sprint(i)[0] == '5' {
			want = "error"
		}
		if report.Input != names[i] || report.Status != want || want == "found" && report.Results[0].Name+"." != names[i] {
			t.Errorf("%s: got %+v, want %s", names[i], report, want)
		}
	}
}

func TestIRISCommandFindsItsServer(t *testing.T) {
	s := startCLIService(t)
	for args, want := range map[string]string{
		"1.3.4.e164.arpa":                       "lwz 3.4.e164.arpa",
		"+431":                                  "lwz 3.4.e164.arpa",
		"+435":                                  "lwz 3.4.e164.arpa", // past a referral
		"+441":                                  "lwz e164.arpa",     // past a server that is down
		"-resolution top +431":                  "lwz e164.arpa",
		"-authority e164.arpa +431":             "lwz e164.arpa",
		"-transport xpc -version":               "xpc e164.arpa",
		"-enums-by-prefix +432":                 "lwz 3.4.e164.arpa",
		"lwz.example.net":                       "lw example.net",
		"-authority example.net -version":       "lw example.net",
		"iris:ereg1//3.4.e164.arpa/e164/%2B431": "lwz 3.4.e164.arpa",
		"iris.xpc:ereg1/bottom/1.3.4.e164.arpa": "xpc 3.4.e164.arpa",
		"iris:dchk1/top/1.3.4.e164.arpa":        "lwz e164.arpa",
		"iris.lwz:dchk1//" + s.Address("lwz"):   "lwz ",
		"iris:ereg1//3.4.e164.arpa/local/large": "xpc 3.4.e164.arpa",
	} {
		result := s.found("-json " + args)
		if server := cliReports[cliIRISReport](t, result, 1)[0].Server; result.Status != 0 ||
			server.Transport+" "+server.Authority != want {
			t.Errorf("%s: want %s, got %v", args, want, result)
		}
	}
	cliSays(t, s.found("-resolution direct +431"), 2, "no record of a service EREG1:iris.lwz", "-server")
	cliSays(t, s.found("-authority 4.4.e164.arpa +441"), 2, s.Address("dead")+" over XPC: connection refused")
	cliSays(t, s.found("iris:ereg1//example.net/local/large"), 2, "too large", "none is published")
	cliSays(t, s.named("", "-v -class local large"), 0, "over LWZ", "too large", "over XPC", "p149:")
}

func TestIRISCommandOverTLS(t *testing.T) {
	s := startCLIService(t)
	cliSays(t, s.found("-ca ca.pem -authority e164.arpa +431"), 0, "commonName: (denied)")
	cliSays(t, s.found("-ca ca.pem -cert client.pem -authority e164.arpa +431"), 0,
		"commonName: Example Holder (specialAccess)")
	cliSays(t, s.found("-ca ca.pem -cert client.pem -key client.pem -contacts commonName=*Holder"), 0, "contact: c1")
	// The certificate is for e164.arpa alone.
	cliSays(t, s.found("-ca ca.pem -authority 3.4.e164.arpa +431"), 2, "not 3.4.e164.arpa")
	cliSays(t, s.found("-ca client.pem -authority e164.arpa +431"), 2, "unknown authority", "-ca")
	cliSays(t, s.found("-ca ca.pem -cert server.pem -key server.key -authority e164.arpa +431"), 2, "over XPCS",
		"certificate")
	cliSays(t, testenv.Run(t, s.Dir, "iris", "-ca", "ca.pem", "-server", s.Address("xpcs"), "-authority",
		"3.4.e164.arpa", "+431"), 2, "certificate")
}

func TestIRISCommandAnswersEachLineAsItComes(t *testing.T) {
	s := startCLIService(t)
	command := exec.CommandContext(t.Context(), testenv.Binary(t), "iris", "-json", "-server", s.Address("lwz"), "-xpc",
		s.Address("xpc"))
	stdin, err := command.StdinPipe()
	testenv.Must(t, err)
	stdout, err := command.StdoutPipe()
	testenv.Must(t, err)
	testenv.Must(t, command.Start())
	defer time.AfterFunc(testenv.Patience, func() { _ = command.Process.Kill() }).Stop()
	answers := bufio.NewReader(stdout)
	for _, number := range []string{"+431", "+4321"} {
		fmt.Fprintln(stdin, number)
		if line, err := answers.ReadString('\n'); !strings.HasPrefix(line, `{"input":"`+number+`","status":"found"`) {
			t.Errorf("got %q, %v", line, err)
		}
	}
	stdin.Close()
	testenv.Must(t, command.Wait())
}

// cliMockLWZ passes over its first skipped packets, and answers the others with one result set.
func cliMockLWZ(t *testing.T, skipped int, resultSet string) string {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	testenv.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	document := `<response xmlns="urn:ietf:params:xml:ns:iris1"><resultSet>` + resultSet + `</resultSet></response>`
	go func() {
		packet := make([]byte, lwz.MaxPacket)
		for size, from, err := conn.ReadFrom(packet); err == nil; size, from, err = conn.ReadFrom(packet) {
			if request, _ := lwz.ParseRequest(packet[:size]); skipped <= 0 {
				_, _ = conn.WriteTo(lwz.Response{Header: lwz.Header{ID: request.ID}, Payload: []byte(document)}.Append(nil), from)
			}
			skipped--
		}
	}()
	return conn.LocalAddr().String()
}

func TestIRISCommandRetransmits(t *testing.T) {
	t.Parallel()
	cliSays(t, testenv.Run(t, "", "iris", "-v", "-server", cliMockLWZ(t, 1, "<answer/><nameNotFound/>"), "a.example"), 1,
		"no reply after 1s; sending again", "a.example: not found")
	cliSays(t, testenv.Run(t, "", "iris", "-timeout", "50ms", "-server", cliMockLWZ(t, 9, ""), "a.example"), 2,
		"could not ask")
}

func TestIRISCommandDisarmsControls(t *testing.T) {
	t.Parallel()
	const text = "a\u009b2J\u202e\x7f&#10;status: forged"
	server := cliMockLWZ(t, 0, `<answer><domain entityName="`+text+`"><note by="`+text+`">`+text+
		`</note></domain></answer>`+
		`<limitExceeded><explanation>`+text+`</explanation></limitExceeded>`)
	for flag, escaped := range map[string]string{
		"-v": `a\u009b2J\u202e\x7f`, "-json": `a\u009b2J\u202e\u007f`, "-xml": "a&#x9B;2J&#x202E;&#x7F;",
	} {
		result := testenv.Run(t, "", "iris", "-server", server, flag, "a.example")
		if output := result.String(); strings.ContainsAny(output, "\u009b\u202e\x7f") ||
			strings.Contains(output, "\nstatus") || !strings.Contains(result.Stdout, escaped) {
			t.Errorf("%s: %q", flag, output)
		}
	}
}
