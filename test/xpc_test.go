package test

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/testenv"
)

// gist gives the header and the last descriptor in hexadecimal, and then each document.
func (r xpcReply) gist() string {
	text := fmt.Sprintf("%02x %02x", r.header, r.descriptors[len(r.descriptors)-1])
	for _, root := range r.roots {
		text += ", " + irisGist(root)
	}
	return text
}

func (s *xpcSession) expectBlock(label string, reply xpcReply, gist string) {
	s.t.Helper()
	if reply.gist() != gist {
		s.t.Errorf("%s: got %.200s, want %.200s", label, reply.gist(), gist)
	} else if reply.header == 0 {
		if rest, err := io.ReadAll(s); err != nil || len(rest) > 0 {
			s.t.Errorf("%s: the session goes on: %q, %v", label, rest, err)
		}
	}
}

func xpcSASL(descriptor byte, mechanism, data string) string {
	return xpcChunk(descriptor, string([]byte{byte(len(mechanism))})+mechanism+string([]byte{0, byte(len(data))})+data)
}

func TestXPCBlocksAndChunks(t *testing.T) {
	s, c := irisStart(t, "ratelimit 0")
	one := dchkRequest(irisNumber)
	open := func(chunks ...string) string { return xpcBlock(0x20, "e164.arpa", chunks...) }
	const active, blockError, dataError = "20 c7, active", "00 c3, other block-error", "00 c3, other data-error"
	for _, x := range []struct{ name, block, gist string }{
		{"keep open", open(xpcData(one)), active},
		{"close", xpcBlock(0, "", xpcData(one)), "00 c7, active"},
		{"three chunks", open(xpcChunk(0x07, one[:9]), xpcChunk(0x07, ""), xpcData(one[9:])), active},
		{"never marked complete", open(xpcChunk(0x87, one)), active},
		{"no data", open(xpcChunk(0xc0, "ignored")), "20 c0"},
		{"versions", open(xpcChunk(0xc1, "ignored")), "20 c1, versions"},
		{
			"all three kinds", open(xpcSASL(0x44, "ANONYMOUS", "trace"), xpcChunk(0x47, one), xpcChunk(0xc1, "")),
			"20 c1, authenticationSuccess, active, versions",
		},
		{"absent initial response", open(xpcChunk(0xc4, "\x09ANONYMOUS\xff\xff")), "20 c5, authenticationSuccess"},
		{"PLAIN", open(xpcSASL(0x44, "PLAIN", "\x00a\x00b"), xpcData(one)), "20 c6, authenticationFailure"},
		{"EXTERNAL without TLS", open(xpcSASL(0xc4, "EXTERNAL", "")), "20 c6, authenticationFailure"},
		{"cut SASL fields", open(xpcChunk(0xc4, "\x09ANONYMOUS\x00\x05")), dataError},
		{"foreign authority", xpcBlock(0x20, "example.net", xpcData(one)), "20 c3, other authority-error"},
		{"bad XML", open(xpcData(one[1:])), dataError},
		{"version 2 of IRIS", open(xpcData(strings.ReplaceAll(one, "iris1", "iris2"))), "00 c1, versions"},
		{"version 1 of XPC", xpcBlock(0x60, "", xpcData(one)), "00 c1, versions"},
		{"reserved header bit", xpcBlock(0x21, "", xpcData(one)), blockError},
		{"reserved chunk bit", open(xpcChunk(0xcf, one)), blockError},
		{"size chunk", open(xpcChunk(0xc2, "")), blockError},
		{"other chunk", open(xpcChunk(0xc3, "")), blockError},
		{"success chunk", open(xpcChunk(0xc5, "")), blockError},
		{"failure chunk", open(xpcChunk(0xc6, "")), blockError},
		{"out of order", open(xpcChunk(0x41, ""), xpcData(one)), blockError},
		{"data and no data", open(xpcChunk(0x47, one), xpcChunk(0xc0, "")), blockError},
		{"largest request", open(xpcData(irisPadded(one, 128<<10))), active},
		{"larger request", open(xpcData(irisPadded(one, 128<<10+1))), "00 c2, size"},
		{"response of two chunks", open(xpcData(dchkRepeated(256))), active + strings.Repeat(" active", 255)},
		{"more search sets", open(xpcData(dchkRepeated(257))), dataError},
	} {
		session := c.xpcOpen(s.Address("xpc"), nil)
		reply := session.exchange(x.block)
		session.expectBlock(x.name, reply, x.gist)
		if reply.header != 0 {
			c.expect("after "+x.name, session.ask(one), "active")
		}
		session.Close()
	}

	session := c.xpcOpen(s.Address("xpc"), nil)
	session.expectBlock("greeting", session.greeting, "20 c1, versions")
	if p := session.greeting.roots[0].first("transferProtocol"); p.attr("protocolId") != "iris.xpc1" ||
		p.attr("authenticationIds") != "ANONYMOUS" {
		t.Errorf("the greeting offers %v", p.Attrs)
	}
	session.expectBlock("first in the pipe",
		session.exchange(open(xpcData(one))+open(xpcData(dchkRequest("9.e164.arpa")))+open()), active)
	session.expectBlock("second in the pipe", session.receive(), "20 c7, nameNotFound")
	testenv.Must(t, session.Conn.(*net.TCPConn).CloseWrite())
	session.expectBlock("third, without a chunk", session.receive(), blockError)
}

func TestXPCConnectionsOfOneNetwork(t *testing.T) {
	s, c := irisStart(t)
	for i := range 64 {
		session := c.xpcOpen(s.Address("xpc"), nil)
		session.expectBlock(fmt.Sprint("connection ", i+1), session.greeting, "20 c1, versions")
	}
	session := c.xpcOpen(s.Address("xpc"), nil)
	session.expectBlock("one more", session.greeting, "00 c3, other system-error")
}

func TestXPCRateLimit(t *testing.T) {
	s, c := irisStart(t, "ratelimit 2")
	session := c.xpcOpen(s.Address("xpc"), nil)
	await := func(gist string) {
		testenv.Eventually(t, func() error {
			if got := irisGist(session.ask(dchkRepeated(1))); got != gist {
				return errors.New(got)
			}
			return nil
		})
	}
	c.expect("first", session.ask(dchkRepeated(1)), "active")
	c.expect("second", session.ask(dchkRepeated(1)), "active")
	await("limitExceeded")
	await("active")
}

func TestXPCSClientCertificates(t *testing.T) {
	t.Parallel()
	pki, stranger, files := newIRISPKI(t), newIRISPKI(t), irisFiles()
	maps.Copy(files, pki.files)
	files["r.yaml"] = "contacts:\n  - {contactHandle: c1, commonName: Holder}\n"
	s := testenv.Start(t, irisBlock("registry r.yaml", "reload 50ms", "xpcs :@tls@ server.pem server.key ca.pem",
		"xpcs :@noca@ server.pem server.key"), files)
	c := newIRISTester(t)
	sees := func(session *xpcSession) bool {
		name := session.ask(irisRequest(irisLookup("ereg1", "contact-handle", "c1"))).first("commonName")
		if (name.Text == "Holder") != (name.attr("specialAccess") == "true") ||
			(name.Text == "") != (name.attr("denied") == "true") {
			t.Errorf("the name is %+v", name)
		}
		return name.Text != ""
	}
	const success, failure = "20 c5, authenticationSuccess", "20 c6, authenticationFailure"
	for _, x := range []struct {
		name, port          string
		config              *tls.Config
		mechanism, identity string
		gist                string
		full                bool
	}{
		{"certificate alone", "tls", pki.full, "", "", "", true},
		{"EXTERNAL", "tls", pki.full, "EXTERNAL", "", success, true},
		{"EXTERNAL as itself", "tls", pki.full, "EXTERNAL", "operator", success, true},
		{"EXTERNAL as another", "tls", pki.full, "EXTERNAL", "root", failure, true},
		{"ANONYMOUS by choice", "tls", pki.full, "ANONYMOUS", "", success, false},
		{"no certificate", "tls", pki.anonymous, "EXTERNAL", "", failure, false},
		{"no CA", "noca", pki.full, "EXTERNAL", "", failure, false},
		{"no TLS", "xpc", nil, "", "", "", false},
	} {
		session := c.xpcOpen(s.Address(x.port), x.config)
		if offer := session.greeting.roots[0].first("transferProtocol").attr("authenticationIds"); strings.Contains(offer,
			"EXTERNAL") != (x.port == "tls") {
			t.Errorf("%s: the greeting offers %s", x.name, offer)
		}
		if x.mechanism != "" {
			session.expectBlock(x.name, session.exchange(xpcBlock(0x20, "", xpcSASL(0xc4, x.mechanism, x.identity))), x.gist)
		}
		if x.gist == success {
			session.expectBlock(x.name+", then again",
				session.exchange(xpcBlock(0x20, "", xpcSASL(0xc4, "EXTERNAL", ""))), failure)
		}
		if sees(session) != x.full {
			t.Errorf("%s: want full access: %v", x.name, x.full)
		}
	}

	forged := pki.anonymous.Clone()
	forged.Certificates = stranger.full.Certificates // from another CA of the same name
	if data, err := io.ReadAll(tls.Client(c.dial("tcp", s.Address("tls")), forged)); err == nil || len(data) > 0 {
		t.Errorf("a foreign certificate gets %q, %v", data, err)
	}

	standing := c.xpcOpen(s.Address("tls"), pki.full)
	s.Write("ca.pem", "no certificate")
	s.WaitLog("ca.pem: there is no certificate")
	if !sees(standing) || !sees(c.xpcOpen(s.Address("tls"), pki.full)) {
		t.Error("a faulty file has replaced the CA")
	}
	s.Write("ca.pem", stranger.files["ca.pem"])
	s.WaitLogCount(2, "loaded", "ca.pem")
	if sees(standing) || !sees(c.xpcOpen(s.Address("tls"), forged)) {
		t.Error("access does not follow the new CA")
	}
}
