package client

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/internal/iris/compress"
	"github.com/dialtree/dialtree/internal/iris/lwz"
	"github.com/dialtree/dialtree/internal/iris/xmltree"
	"github.com/dialtree/dialtree/internal/iris/xpc"
	"github.com/dialtree/dialtree/internal/resolver"
	"github.com/dialtree/dialtree/internal/testenv"
)

const versions = `<versions xmlns="` + iris.TransportNamespace + `"><transferProtocol protocolId="p"/></versions>`

func other(kind string) string {
	return `<other xmlns="` + iris.TransportNamespace + `" type="` + kind + `"/>`
}

func response(sets ...string) string {
	return `<response xmlns="` + iris.Namespace + `"><resultSet>` + strings.Join(sets, "</resultSet><resultSet>") +
		`</resultSet></response>`
}

// echo answers each lookup with a result of the name asked for.
func echo(request []byte) []byte {
	root, _ := xmltree.Parse(request)
	var sets []string
	for set := range root.Children() {
		sets = append(sets, fmt.Sprintf(`<answer><domain entityName=%q/></answer>`, attr(set.First, "entityName")))
	}
	return []byte(response(sets...))
}

// heard is a packet that a mock has had. Its payload is inflated.
type heard struct {
	lwz.Request
	size int
}

func (h heard) sets() int { return strings.Count(string(h.Payload), "<searchSet>") }

func (h heard) reply(t lwz.PayloadType, payload []byte) lwz.Response {
	return lwz.Response{Header: lwz.Header{Type: t, ID: h.ID, Deflated: true}, Payload: compress.Deflate(nil, payload)}
}

func (h heard) echo() []lwz.Response { return []lwz.Response{h.reply(lwz.XML, echo(h.Payload))} }

func (h heard) tooLarge() []lwz.Response { return []lwz.Response{h.reply(lwz.SizeInfo, nil)} }

// mockLWZ returns a client of a server that does as respond says with its nth packet, and what that has heard.
func mockLWZ(t *testing.T, respond func(n int, h heard) []lwz.Response) (*Client, func() []heard) {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	testenv.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	var mu sync.Mutex
	var log []heard
	go func() {
		for n := 1; ; n++ {
			packet := make([]byte, 1<<16)
			size, from, err := conn.ReadFrom(packet)
			if err != nil {
				return
			}
			request, _ := lwz.ParseRequest(packet[:size])
			if request.Deflated {
				request.Payload, _ = compress.Inflate(nil, request.Payload, maxReply)
			}
			h := heard{request, lwz.UDPHeader + size}
			mu.Lock()
			log = append(log, h)
			mu.Unlock()
			for _, r := range respond(n, h) {
				_, _ = conn.WriteTo(r.Append(nil), from)
			}
		}
	}()
	// Overflow is always a port of the test's own, and no packet is repeated unless a test shortens the wait.
	c := &Client{
		DNS: new(resolver.Stub), Server: authorityOf(t, conn.LocalAddr()),
		Overflow: Authority{"127.0.0.1", uint16(testenv.Port(t))},
		Timeout:  testenv.Patience, firstWait: testenv.Patience,
	}
	t.Cleanup(c.Close)
	return c, func() []heard {
		mu.Lock()
		defer mu.Unlock()
		return slices.Clone(log)
	}
}

// mockXPC greets each connection, answers one request as respond says, and hangs up.
func mockXPC(t *testing.T, config *tls.Config, respond func(request []byte) xpc.Part) Authority {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	if config != nil {
		listener = tls.NewListener(listener, config)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			send := func(part xpc.Part) {
				_, _ = conn.Write(xpc.Block{KeepOpen: true, Parts: []xpc.Part{part}}.AppendResponse(nil))
			}
			_ = conn.SetDeadline(time.Now().Add(testenv.Patience))
			send(xpc.Part{Type: xpc.VersionInfo, Data: []byte(versions)})
			if block, err := xpc.ReadRequest(bufio.NewReader(conn), maxReply); err == nil {
				send(respond(block.Parts[0].Data))
			}
			conn.Close()
		}
	}()
	return authorityOf(t, listener.Addr())
}

func echoPart(request []byte) xpc.Part { return xpc.Part{Type: xpc.AppData, Data: echo(request)} }

func authorityOf(t *testing.T, address net.Addr) Authority {
	authority, err := ParseAuthority(address.String())
	testenv.Must(t, err)
	return authority
}

func ask(t *testing.T, c *Client, names ...string) []Outcome {
	t.Helper()
	requests := make([]Request, len(names))
	for i, name := range names {
		query, err := Lookup(DCHK, "domain-name", name)
		testenv.Must(t, err)
		requests[i].Query = query
	}
	return c.Ask(t.Context(), requests)
}

// wantEchoes wants each name to get its own answer.
func wantEchoes(t *testing.T, c *Client, names ...string) []Outcome {
	t.Helper()
	outcomes := ask(t, c, names...)
	for i, o := range outcomes {
		if o.Err != nil || o.Status != Found || o.Results[0].Name != names[i] {
			t.Fatalf("%.40s: got %.80v, %v", names[i], o.Results, o.Err)
		}
	}
	return outcomes
}

func wantFailure(t *testing.T, o Outcome, text string) {
	t.Helper()
	if o.Err == nil || !strings.Contains(o.Err.Error(), text) || o.Status != Undecided {
		t.Errorf("got status %d and %v, want a failure with %q", o.Status, o.Err, text)
	}
}
