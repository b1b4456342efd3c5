package main

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const (
	sipLookups = 100_000
	sipRate    = 10_000 // SIPp can keep this up on one core, and so can both servers.

	colRight   = "right routes"
	colOverSIP = "CPU ÷ Kamailio's"

	kamailioLabel = "Kamailio and dialtree's DNS, UDP"
	// inNamespace marks the run of this program that has a network of its own.
	inNamespace = "DIALTREE_BENCH_IN_NAMESPACE"
)

// kamailioRedirect answers 302 from the enum module, without transactions, which is its cheapest way.
const kamailioRedirect = `#!KAMAILIO
listen=udp:%s
children=1
disable_tcp=yes
auto_aliases=no
use_dns_cache=no
loadmodule "sl.so"
loadmodule "pv.so"
loadmodule "enum.so"
request_route {
	if (method != "INVITE") {
		exit;
	}
	if (enum_query()) {
		sl_send_reply("302", "Moved Temporarily");
	} else {
		sl_send_reply("404", "Not Found");
	}
}
`

// sipRedirects compares enumsip with Kamailio. That asks the system's resolver, so the scenario
// runs in a network namespace in which that is dialtree.
func sipRedirects(b *bench) error {
	for _, program := range []string{"sipp", "kamailio", "unshare", "ip"} {
		if _, err := daemon.LookPath(program); err != nil {
			b.table("SIP redirects").row("all").Note = fmt.Sprintf("%v: %v", errLeftOut, err)
			return nil
		}
	}
	if os.Getenv(inNamespace) == "" {
		return b.rerunInNamespace("sip")
	}
	data := dataset{portedTable, b.sizes[0]}
	t := b.table(fmt.Sprintf("%s SIP look-ups from SIPp, %s", sizeText(sipLookups), data.label()),
		colRight, colRate, colCPU, colOverSIP)
	const address, proxyAddress = "127.0.0.1:5060", "127.0.0.1:5070"
	s, err := b.start(setup{kind: fastpath, data: data, port: 53, plugins: "enumsip " + address})
	if err != nil {
		return err
	}
	proxy, err := b.startKamailio(s.dir, proxyAddress)
	if err != nil {
		return err
	}
	defer proxy.Kill()
	s.settle()

	load := daemon.SIPLoad{Lookups: sipLookups, Rate: sipRate}
	random := rand.New(rand.NewPCG(1, 0))
	for range sipLookups {
		load.Routes = append(load.Routes, sipRoute(random.IntN(data.size)))
	}
	for _, run := range []struct {
		label, address string
		overTCP        bool
	}{{"enumsip, UDP", address, false}, {kamailioLabel, proxyAddress, false}, {"enumsip, TCP", address, true}} {
		load.Address, load.TCP = run.address, run.overTCP
		before, began := s.cpuTime()+proxy.cpuTime(), time.Now()
		right, output, err := load.Run(s.dir)
		if err != nil || right != sipLookups {
			return fmt.Errorf("%s: %d routes are right: %w", run.label, right, errors.Join(err, errors.New(output)))
		}
		r := t.row(run.label)
		r.add(colRight, float64(right))
		r.add(colRate, sipLookups/time.Since(began).Seconds())
		r.add(colCPU, float64((s.cpuTime()+proxy.cpuTime()-before).Microseconds())/sipLookups)
	}
	t.addRatios(colOverSIP, colCPU, kamailioLabel)

	flooded := b.table(fmt.Sprintf("%v of SIP overload from our own generator", b.overload),
		colOffered, colAnswered, colOfPeak, colMemory, colEarly, colLate, colRecovery, colLostThen)
	return b.overwhelm(flooded.row("enumsip"), s, traffic{address: address, work: &sipInvites{data}})
}

// sipRoute returns the i-th number and its route.
func sipRoute(i int) [2]string {
	digits := digitsOf(i)
	number := "+" + string(digits[:])
	return [2]string{number, fmt.Sprintf("sip:%s@carrier%s.example.net", number, appendCarrier(nil, i))}
}

func (b *bench) startKamailio(dir, address string) (*server, error) {
	config := filepath.Join(dir, "kamailio.cfg")
	if err := daemon.ReplaceFile(config, fmt.Sprintf(kamailioRedirect, address)); err != nil {
		return nil, err
	}
	program, _ := daemon.LookPath("kamailio")
	process, err := daemon.Start(dir, "taskset", "-c", strconv.Itoa(b.serverCPU), program, "-DD", "-E", "-f",
		config, "-Y", dir)
	if err != nil {
		return nil, err
	}
	listens := func() bool {
		conn, err := net.ListenPacket("udp", address)
		if err == nil {
			_ = conn.Close()
		}
		return err != nil
	}
	time.Sleep(time.Second) // The probe binds the port itself, so it must not come first.
	if err := process.Await(time.Minute, listens); err != nil {
		process.Kill()
		return nil, fmt.Errorf("%s: %w\n%s", program, err, process.Log())
	}
	return &server{Process: process}, nil
}

// rerunInNamespace runs one scenario in a copy of this program that has only loopback,
// and a resolv.conf that names 127.0.0.1. It takes that copy's tables for its own.
func (b *bench) rerunInNamespace(scenario string) error {
	resolvConf := filepath.Join(b.dataDir, "resolv.conf")
	if err := daemon.ReplaceFile(resolvConf, "nameserver 127.0.0.1\n"); err != nil {
		return err
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	out, err := os.MkdirTemp(b.dataDir, "results-"+scenario)
	if err != nil {
		return err
	}
	defer os.RemoveAll(out)
	flags := os.Args[1 : len(os.Args)-flag.NArg()]
	// This process is pinned to one core by now, and the copy needs both.
	argv := daemon.InNamespace(resolvConf, "taskset", "0xffffffffffffffff", self)
	argv = append(append(argv, flags...), "-out", out, scenario)
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Env = append(os.Environ(), inNamespace+"=1", "DIALTREE_BINARY="+b.binary)
	cmd.Stdout, cmd.Stderr = os.Stderr, os.Stderr
	failure := cmd.Run()
	var result report
	saved, err := os.ReadFile(filepath.Join(out, scenario+".json"))
	if err == nil {
		err = json.Unmarshal(saved, &result)
	}
	b.tables = result.Tables
	return errors.Join(failure, err)
}

// sipInvites are look-ups whose Call-ID is their number in the generator.
type sipInvites struct{ dataset }

func (*sipInvites) appendRequest(b []byte, id uint16, i int) []byte {
	return fmt.Appendf(b, "INVITE tel:+%[1]s SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1;branch=z9hG4bK1\r\n"+
		"From: <sip:a@127.0.0.1>;tag=1\r\nTo: <tel:+%[1]s>\r\nCall-ID: %04[2]x\r\nCSeq: 1 INVITE\r\n\r\n",
		digitsOf(i), id)
}

func (*sipInvites) id(reply []byte) uint16 {
	_, rest, _ := strings.Cut(string(reply), "Call-ID: ")
	var id [2]byte
	_, _ = fmt.Sscanf(rest, "%02x%02x", &id[0], &id[1]) // A reply without one is judged wrong.
	return binary.BigEndian.Uint16(id[:])
}

func (s *sipInvites) judge(reply []byte, i int) verdict {
	// In a flood the IDs come round while requests still wait, so only To tells which number was asked for.
	if !strings.Contains(string(reply), fmt.Sprintf("To: <tel:+%s>", digitsOf(i))) {
		return stray
	}
	if i >= s.size {
		return rightIf(strings.HasPrefix(string(reply), "SIP/2.0 404 "))
	}
	return rightIf(strings.Contains(string(reply), "<"+sipRoute(i)[1]+">"))
}
