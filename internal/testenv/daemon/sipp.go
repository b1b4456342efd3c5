package daemon

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

// sippScenario sends an INVITE for the first field of a line, and fails the call unless
// the 302's Contact is the second. No other reply is expected, so any other fails it too.
const sippScenario = `<?xml version="1.0"?>
<scenario name="look-up">
<send retrans="500"><![CDATA[
INVITE sip:[field0]@[remote_ip]:[remote_port];user=phone SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
From: <sip:caller@[local_ip]>;tag=[call_number]
To: <sip:[field0]@[remote_ip]>
Call-ID: [call_id]
CSeq: 1 INVITE
Contact: <sip:caller@[local_ip]:[local_port]>
Max-Forwards: 70
Content-Length: 0
]]></send>
<recv response="302"><action>
<ereg regexp="sip:[^>]*" search_in="hdr" header="Contact:" check_it="true" assign_to="got"/>
<assignstr assign_to="want" value="[field1]"/>
<strcmp assign_to="order" variable="got" variable2="want"/>
<test assign_to="right" variable="order" compare="equal" value="0"/>
</action></recv>
<send next="end" test="right"><![CDATA[
ACK sip:[field0]@[remote_ip]:[remote_port];user=phone SIP/2.0
[last_Via:]
[last_From:]
[last_To:]
Call-ID: [call_id]
CSeq: 1 ACK
Max-Forwards: 70
Content-Length: 0
]]></send>
<recv response="699" timeout="1"/>
<label id="end"/>
<nop/>
</scenario>
`

// SIPLoad is look-ups for SIPp to send.
type SIPLoad struct {
	Address string
	TCP     bool
	Lookups int
	Rate    int // It is in look-ups a second. No more than 100 wait for their reply at once.
	// Routes are pairs of a number and its best route, which must have no semicolon. They are used in turn.
	Routes [][2]string
}

var sippRight = regexp.MustCompile(`Successful call\s*\|\s*\d+\s*\|\s*(\d+)`)

// Run runs SIPp in dir, and returns how many look-ups got the right route, and what SIPp has printed.
func (l SIPLoad) Run(dir string) (right int, output string, err error) {
	program, err := LookPath("sipp")
	if err != nil {
		return 0, "", err
	}
	port, err := FreePort()
	if err != nil {
		return 0, "", err
	}
	var lines strings.Builder
	lines.WriteString("SEQUENTIAL\n")
	for _, route := range l.Routes {
		fmt.Fprintf(&lines, "%s;%s\n", route[0], route[1])
	}
	for name, text := range map[string]string{"sipp.xml": sippScenario, "sipp.csv": lines.String()} {
		if err := ReplaceFile(filepath.Join(dir, name), text); err != nil {
			return 0, "", err
		}
	}
	transport := "u1"
	if l.TCP {
		transport = "t1"
	}
	cmd := exec.Command(program, l.Address, "-sf", "sipp.xml", "-inf", "sipp.csv", "-t", transport, "-nostdin",
		"-i", "127.0.0.1", "-ci", "127.0.0.1", "-mi", "127.0.0.1", "-p", strconv.Itoa(port), "-timeout", "120s",
		"-m", strconv.Itoa(l.Lookups), "-r", strconv.Itoa(l.Rate), "-l", "100", "-buff_size", "1048576")
	cmd.Dir = dir
	printed, err := cmd.CombinedOutput()
	counts := sippRight.FindAllSubmatch(printed, -1)
	if counts == nil {
		return 0, string(printed), fmt.Errorf("SIPp has not run (%w): %s", err, printed)
	}
	right, err = strconv.Atoi(string(counts[len(counts)-1][1]))
	return right, string(printed), err
}
