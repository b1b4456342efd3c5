package xpc

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/internal/iris/iristest"
	"github.com/dialtree/dialtree/internal/testenv"
)

// The binary's timeouts and caps take too long to reach, so these tests run its server with smaller ones.

type testServer struct {
	*Server
	t       *testing.T
	address string
}

func start(t *testing.T, change func(*Server)) testServer {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	s, done := &Server{Endpoint: iristest.Endpoint(t), Limits: DefaultLimits, Count: func(iris.Outcome) {}},
		make(chan struct{})
	change(s)
	go func() {
		defer close(done)
		s.Serve(listener)
	}()
	t.Cleanup(func() {
		listener.Close()
		<-done
	})
	return testServer{s, t, listener.Addr().String()}
}

type testClient struct {
	net.Conn
	reader *bufio.Reader
}

func (s testServer) dial(source string) testClient {
	conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(source)}}).Dial("tcp", s.address)
	if err != nil && source != "127.0.0.1" {
		testenv.Unavailable(s.t, err.Error())
	}
	testenv.Must(s.t, err)
	s.t.Cleanup(func() { conn.Close() })
	testenv.Must(s.t, conn.SetDeadline(time.Now().Add(testenv.Patience)))
	return testClient{conn, bufio.NewReader(conn)}
}

// open connects and reads the greeting.
func (s testServer) open() testClient {
	c := s.dial("127.0.0.1")
	testenv.Must(s.t, c.expect("<versions", true))
	return c
}

func requestOf(document string) []byte {
	block, _ := Block{KeepOpen: true, Parts: []Part{{AppData, []byte(document)}}}.AppendRequest(nil)
	return block
}

func (c testClient) send(data []byte) testClient {
	_, _ = c.Write(data) // expect will tell
	return c
}

func (c testClient) expect(text string, open bool) error {
	block, err := ReadResponse(c.reader, 32<<20)
	if err != nil {
		return err
	}
	if data := block.Parts[0].Data; block.KeepOpen != open || !bytes.Contains(data, []byte(text)) {
		return fmt.Errorf("got %.300q and open %v, want %q", data, block.KeepOpen, text)
	}
	if !open {
		if _, err := c.reader.ReadByte(); !errors.Is(err, io.EOF) {
			return fmt.Errorf("the connection is not closed: %w", err)
		}
	}
	return nil
}

func TestIdleTimeout(t *testing.T) {
	s := start(t, func(s *Server) { s.Limits.Idle = 50 * time.Millisecond })
	testenv.Must(t, s.open().expect(`"idle-timeout"`, false))
}

func TestIncompleteBlockTimeout(t *testing.T) {
	s := start(t, func(s *Server) { s.Limits.Block = 200 * time.Millisecond })
	request, patient := requestOf(iristest.Request(iristest.Published)), s.open()
	testenv.Must(t, s.open().send(request[:20]).expect(`"block-error"`, false))
	testenv.Must(t, patient.send(request).expect("<active/>", true)) // being idle is another matter
}

func TestHandshakeTimeout(t *testing.T) {
	s := start(t, func(s *Server) {
		s.Limits.Handshake = 50 * time.Millisecond
		s.Endpoint.Server.Load().TLS = func() *tls.Config { return new(tls.Config) }
	})
	if data, err := io.ReadAll(s.dial("127.0.0.1")); err != nil || len(data) > 0 {
		t.Errorf("%q, %v", data, err)
	}
}

func TestConnectionCaps(t *testing.T) {
	s := start(t, func(s *Server) { s.Limits.Connections, s.Limits.ConnectionsPerNetwork = 3, 2 })
	first, _ := s.open(), s.open()
	testenv.Must(t, s.dial("127.0.0.2").expect(`"system-error"`, false))
	testenv.Must(t, s.dial("127.0.1.1").expect("<versions", true))
	testenv.Must(t, s.dial("127.0.2.1").expect(`"system-error"`, false))
	first.Close()
	testenv.Eventually(t, func() error { return s.dial("127.0.0.1").expect("<versions", true) })
}

func TestResponseCap(t *testing.T) {
	const around = len(`<iris:response xmlns:iris="` + iris.Namespace +
		`"><iris:resultSet><iris:answer><filler></filler></iris:answer></iris:resultSet></iris:response>`)
	c := start(t, func(*Server) {}).open()
	testenv.Must(t, c.send(requestOf(iristest.Special(fmt.Sprint(DefaultLimits.Response-around+1)))).expect(
		"<exceedsMaximum/>", true))
	testenv.Must(t, c.send(requestOf(iristest.Special(fmt.Sprint(DefaultLimits.Response-around)))).expect("<filler>",
		true))
}

func TestClientThatDoesNotReadHoldsBoundedMemory(t *testing.T) {
	s := start(t, func(s *Server) { s.Limits.Unsent = 20 << 20 })
	large := requestOf(iristest.Special("15000000"))
	stuck := s.open().send(large)
	_, err := stuck.reader.Peek(1)
	testenv.Must(t, err)
	testenv.Must(t, s.open().send(large).expect(`"system-error"`, false))
	testenv.Must(t, s.open().send(requestOf(iristest.Special("1000000"))).expect("<filler>", true))
	stuck.Close()
	testenv.Eventually(t, func() error { return s.open().send(large).expect("<filler>", true) })
}

func TestWriteTimeout(t *testing.T) {
	testenv.Long(t)
	s := start(t, func(s *Server) { s.Limits.Write, s.Limits.Connections = time.Second, 1 })
	s.open().send(requestOf(iristest.Special("15000000")))
	testenv.Eventually(t, func() error { return s.dial("127.0.0.1").expect("<versions", true) })
}

func TestPanicEndsOnlyItsSession(t *testing.T) {
	s := start(t, func(s *Server) { s.Endpoint.Log = func(string) {} })
	for range workers + 1 {
		c := s.open().send(requestOf(iristest.Special("panic")))
		if block, err := ReadResponse(c.reader, 1000); err != nil ||
			!bytes.Contains(block.Parts[0].Data, []byte("system-error")) {
			t.Fatal(block, err)
		}
	}
	testenv.Must(t, s.open().send(requestOf(iristest.Request(iristest.Published))).expect("<active/>", true))
}

// script is a connection whose client has said all that it will.
type script struct {
	net.Conn
	in  io.Reader
	out bytes.Buffer
}

func (s *script) Read(b []byte) (int, error)     { return s.in.Read(b) }
func (s *script) Write(b []byte) (int, error)    { return s.out.Write(b) }
func (*script) SetReadDeadline(time.Time) error  { return nil }
func (*script) SetWriteDeadline(time.Time) error { return nil }

func FuzzSession(f *testing.F) {
	f.Add(string(requestOf(iristest.Request(iristest.Published))) + "\x20\x00\xc0\x00\x00\x00\x01x\xc1\x00\x00")
	f.Add("\x20\x04arpa\x44\x00\x0c\x09ANONYMOUS\xff\xff\x47\x00\x04<a/>\xc1\x00\x00")
	server := &Server{
		Endpoint: iristest.Endpoint(f), Limits: DefaultLimits, Count: func(iris.Outcome) {}, working: make(chan struct{}, 1),
	}
	f.Fuzz(func(t *testing.T, input string) {
		if strings.Contains(input, "panic") {
			t.Skip()
		}
		server.Endpoint.Log = func(line string) { t.Error(line) }
		conn := &script{in: strings.NewReader(input)}
		(&session{server: server, conn: conn, client: iristest.Client}).run(nil)
		for replies, open := bufio.NewReader(&conn.out), true; ; {
			block, err := ReadResponse(replies, 2*DefaultLimits.Response)
			if errors.Is(err, io.EOF) {
				return
			}
			if err != nil || !open {
				t.Fatalf("%v, with the session open: %v", err, open)
			}
			for _, part := range block.Parts {
				if part.Type != NoData {
					iristest.Root(t, part.Data)
				}
			}
			open = block.KeepOpen
		}
	})
}
