package test

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/binary"
	"encoding/pem"
	"encoding/xml"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dialtree/dialtree/internal/testenv"
)

// These helpers frame and parse with the standard library alone, so that a
// fault in one of our codecs cannot hide behind its own reflection.

const irisURN = "urn:ietf:params:xml:ns:"

// irisLookup returns a <lookupEntity>.
func irisLookup(registryType, class, name string) string {
	var escaped strings.Builder
	_ = xml.EscapeText(&escaped, []byte(name))
	return fmt.Sprintf(`<lookupEntity registryType="%s" entityClass="%s" entityName="%s"/>`, registryType, class, &escaped)
}

// irisRequest returns a <request> with a search set for each query.
func irisRequest(queries ...string) string {
	return `<request xmlns="` + irisURN + `iris1"><searchSet>` + strings.Join(queries, "</searchSet><searchSet>") +
		"</searchSet></request>"
}

// irisNode is an element of a reply.
type irisNode struct {
	XMLName  xml.Name
	Attrs    []xml.Attr  `xml:",any,attr"`
	Text     string      `xml:",chardata"`
	Inner    string      `xml:",innerxml"`
	Children []*irisNode `xml:",any"`
}

// all returns the descendants with that local name, in document order.
func (n *irisNode) all(name string) (found []*irisNode) {
	for _, child := range n.Children {
		if child.XMLName.Local == name {
			found = append(found, child)
		}
		found = append(found, child.all(name)...)
	}
	return found
}

// first returns the first descendant with that local name, or an empty node.
func (n *irisNode) first(name string) *irisNode {
	return append(n.all(name), new(irisNode))[0]
}

func (n *irisNode) attr(name string) string {
	for _, a := range n.Attrs {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}

// names returns the local names of the children, with spaces between.
func (n *irisNode) names() string {
	var names []string
	for _, child := range n.Children {
		names = append(names, child.XMLName.Local)
	}
	return strings.Join(names, " ")
}

// irisTester sends requests, and validates all the replies in one run of xmllint when its test ends.
type irisTester struct {
	t         *testing.T
	authority string
	source    string // the address to send from; any if empty

	mu      sync.Mutex
	replies map[string]bool
}

func newIRISTester(t *testing.T) *irisTester {
	c := &irisTester{t: t, replies: map[string]bool{}}
	t.Cleanup(c.validate)
	return c
}

// parse reads a reply, and keeps it for validation.
func (c *irisTester) parse(document []byte) *irisNode {
	c.t.Helper()
	root := new(irisNode)
	if err := xml.Unmarshal(document, root); err != nil {
		c.t.Fatalf("%v in %q", err, document)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.replies[string(document)] = true
	return root
}

func (c *irisTester) validate() {
	if len(c.replies) == 0 || c.t.Failed() {
		return
	}
	// Without the schemas, a test that has passed so far is reported as skipped, or fails under CI.
	files, args := testenv.Files{}, []string{"--noout", "--nonet", "--schema", testenv.Shared(c.t, "schemas", "all.xsd")}
	for reply := range c.replies {
		name := fmt.Sprintf("%d.xml", len(files))
		// The schema of IRIS-LW allows one profile, and its text several.
		files[name], args = strings.ReplaceAll(reply, "</profile><profile>", ""), append(args, name)
	}
	result := testenv.Exec(c.t, testenv.Dir(c.t, files), "", "xmllint", args...)
	for name, reply := range files {
		if !strings.Contains("\n"+result.Stderr, "\n"+name+" validates") {
			c.t.Errorf("%s is not valid: %.3000s", name, reply)
		}
	}
	if result.Status != 0 {
		c.t.Errorf("xmllint: %.3000s", result)
	}
}

func (c *irisTester) dial(network, address string) net.Conn {
	c.t.Helper()
	var dialer net.Dialer
	if ip := net.ParseIP(c.source); ip != nil && network == "udp" {
		dialer.LocalAddr = &net.UDPAddr{IP: ip}
	} else if ip != nil {
		dialer.LocalAddr = &net.TCPAddr{IP: ip}
	}
	conn, err := dialer.Dial(network, address)
	testenv.Must(c.t, err)
	c.t.Cleanup(func() { conn.Close() })
	testenv.Must(c.t, conn.SetDeadline(time.Now().Add(testenv.Patience)))
	return conn
}

// datagram sends one packet and waits for the reply.
func (c *irisTester) datagram(address string, packet []byte) []byte {
	c.t.Helper()
	conn := c.dial("udp", address)
	defer conn.Close()
	_, err := conn.Write(packet)
	testenv.Must(c.t, err)
	reply := make([]byte, 1<<13)
	n, err := conn.Read(reply)
	testenv.Must(c.t, err)
	return reply[:n]
}

func lwzPacket(header byte, id, maxResponse uint16, authority, payload string) []byte {
	packet := binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16([]byte{header}, id), maxResponse)
	return append(append(append(packet, byte(len(authority))), authority...), payload...)
}

// lwzPayload parses what follows the descriptor of a reply.
func (c *irisTester) lwzPayload(reply []byte) *irisNode {
	c.t.Helper()
	payload := reply[3:]
	if reply[0]&0x10 != 0 {
		var err error
		payload, err = io.ReadAll(flate.NewReader(bytes.NewReader(payload)))
		testenv.Must(c.t, err)
	}
	return c.parse(payload)
}

// lwz sends a request over IRIS-LWZ, and returns the root of the reply.
func (c *irisTester) lwz(address, request string) *irisNode {
	c.t.Helper()
	return c.lwzPayload(c.datagram(address, lwzPacket(0x08, 7, 4000, c.authority, request)))
}

func lwPacket(document string) []byte {
	var packet bytes.Buffer
	w := gzip.NewWriter(&packet)
	_, _ = io.WriteString(w, document)
	_ = w.Close()
	return packet.Bytes()
}

func (c *irisTester) lwPayload(reply []byte) *irisNode {
	c.t.Helper()
	r, err := gzip.NewReader(bytes.NewReader(reply))
	testenv.Must(c.t, err)
	document, err := io.ReadAll(r)
	testenv.Must(c.t, err)
	return c.parse(document)
}

// lw sends a request over IRIS-LW, and returns the <lwResponse>.
func (c *irisTester) lw(address, request string) *irisNode {
	c.t.Helper()
	return c.lwPayload(c.datagram(address,
		lwPacket(`<lwRequest xmlns="`+irisURN+`iris-lw1" length="4000">`+request+"</lwRequest>")))
}

func xpcChunk(descriptor byte, data string) string {
	return string(binary.BigEndian.AppendUint16([]byte{descriptor}, uint16(len(data)))) + data
}

func xpcBlock(header byte, authority string, chunks ...string) string {
	return string([]byte{header, byte(len(authority))}) + authority + strings.Join(chunks, "")
}

// xpcData returns a document as the chunks that end a block.
func xpcData(document string) (chunks string) {
	for ; len(document) > 60000; document = document[60000:] {
		chunks += xpcChunk(0x07, document[:60000])
	}
	return chunks + xpcChunk(0xc7, document)
}

// xpcReply is a response block.
type xpcReply struct {
	header      byte
	descriptors []byte
	roots       []*irisNode // one for each type of chunk that has data
}

type xpcSession struct {
	*irisTester
	net.Conn
	greeting xpcReply
}

// xpcOpen connects, with TLS if config is not nil, and reads the greeting.
func (c *irisTester) xpcOpen(address string, config *tls.Config) *xpcSession {
	c.t.Helper()
	s := &xpcSession{irisTester: c, Conn: c.dial("tcp", address)}
	if config != nil {
		s.Conn = tls.Client(s.Conn, config)
	}
	s.greeting = s.receive()
	return s
}

func (s *xpcSession) receive() (reply xpcReply) {
	s.t.Helper()
	take := func(n int) []byte {
		s.t.Helper()
		data := make([]byte, n)
		_, err := io.ReadFull(s.Conn, data)
		testenv.Must(s.t, err)
		return data
	}
	reply.header = take(1)[0]
	for document := []byte(nil); ; {
		head := take(3)
		reply.descriptors = append(reply.descriptors, head[0])
		document = append(document, take(int(binary.BigEndian.Uint16(head[1:])))...)
		if head[0]&0x40 != 0 && len(document) > 0 {
			reply.roots, document = append(reply.roots, s.parse(document)), nil
		}
		if head[0]&0x80 != 0 {
			return reply
		}
	}
}

func (s *xpcSession) exchange(block string) xpcReply {
	s.t.Helper()
	_, err := io.WriteString(s.Conn, block)
	testenv.Must(s.t, err)
	return s.receive()
}

// ask sends a request, keeps the session open, and returns the root of the reply.
func (s *xpcSession) ask(request string) *irisNode {
	s.t.Helper()
	return s.exchange(xpcBlock(0x20, s.authority, xpcData(request))).roots[0]
}

// xpc is ask in a session of its own.
func (c *irisTester) xpc(address string, config *tls.Config, request string) *irisNode {
	c.t.Helper()
	s := c.xpcOpen(address, config)
	defer s.Close()
	return s.ask(request)
}

// irisPKI is a CA with a certificate for the server and one for the client "operator".
type irisPKI struct {
	files           testenv.Files // ca.pem, server.pem and server.key
	anonymous, full *tls.Config   // for clients without and with the certificate
}

func newIRISPKI(t *testing.T) irisPKI {
	t.Helper()
	issue := func(template *x509.Certificate, issuer *tls.Certificate) tls.Certificate {
		key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		testenv.Must(t, err)
		template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
		if issuer == nil {
			issuer = &tls.Certificate{Leaf: template, PrivateKey: key}
		}
		der, err := x509.CreateCertificate(rand.Reader, template, issuer.Leaf, key.Public(), issuer.PrivateKey)
		testenv.Must(t, err)
		leaf, err := x509.ParseCertificate(der)
		testenv.Must(t, err)
		return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}
	}
	ca := issue(&x509.Certificate{
		Subject: pkix.Name{CommonName: "test CA"}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}, nil)
	server := issue(&x509.Certificate{
		DNSNames: []string{"e164.arpa"}, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}, &ca)
	client := issue(&x509.Certificate{
		Subject: pkix.Name{CommonName: "operator"}, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}, &ca)
	key, err := x509.MarshalPKCS8PrivateKey(server.PrivateKey)
	testenv.Must(t, err)
	encode := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	roots := x509.NewCertPool()
	roots.AddCert(ca.Leaf)
	return irisPKI{
		files: testenv.Files{
			"ca.pem": encode("CERTIFICATE", ca.Leaf.Raw), "server.pem": encode("CERTIFICATE", server.Leaf.Raw),
			"server.key": encode("PRIVATE KEY", key),
		},
		anonymous: &tls.Config{RootCAs: roots, ServerName: "e164.arpa"},
		full:      &tls.Config{RootCAs: roots, ServerName: "e164.arpa", Certificates: []tls.Certificate{client}},
	}
}
