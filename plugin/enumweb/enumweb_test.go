package enumweb

import (
	"encoding/json"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
	"unicode/utf8"

	"github.com/coredns/caddy"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/plugin/internal/block"
)

// configure returns what a directive listens on and warns of, or its fault.
func configure(directive string) string {
	c := caddy.NewTestController("dns", directive)
	services, err := parse(c)
	in := new(instance)
	if err == nil {
		err = in.add(block.Of(c), services)
	}
	if err != nil {
		return err.Error()
	}
	var lines []string
	for _, s := range in.sites {
		lines = append(lines, s.label())
	}
	for _, warning := range in.warnings() {
		lines = append(lines, warning.Error())
	}
	return strings.Join(lines, " ")
}

func TestDirectives(t *testing.T) {
	for directive, want := range map[string]string{
		"enumweb :80 {\nadmin :81\n}":               "http://:80 http://127.0.0.1:81",
		"enumweb [::1]:80 {\ntls a b\nadmin :81\n}": "https://[::1]:80 https://127.0.0.1:81",
		"enumweb :80":                        ":1: this server block has no zones",
		"enumweb :80 {\nadmin 0.0.0.0:81\n}": ":2: the admin listener has no login",
		"enumweb":                            ":1: wrong arguments; write: enumweb ADDRESS",
		"enumweb 127.0.0.1":                  `:1: "127.0.0.1" has no port`,
		"enumweb http://localhost:80":        "such as 192.0.2.1:",
		"enumweb :80 {\nadmin 0.0.0.0:80\n}": ":1 listens on :80 already",
		"enumweb :80 {\nadmin :81 ops:81\n}": `:2: "ops:81" is not a host name`,
		"enumweb :80 {\napex a..b\n}":        `:2: "a..b" is not an ENUM apex`,
		"enumweb :80 {\ntls a\n}":            ":2: wrong arguments; write: tls CERT KEY",
	} {
		if got := configure(directive); !strings.Contains(got, want) {
			t.Errorf("%q: got %q, want %q", directive, got, want)
		}
	}
}

// A pipeListener has one connection in memory, whose deadlines go by the clock of synctest.
type pipeListener struct {
	conns chan net.Conn
	once  sync.Once
}

func (l *pipeListener) Accept() (net.Conn, error) {
	conn, open := <-l.conns
	if !open {
		return nil, net.ErrClosed
	}
	return conn, nil
}

func (l *pipeListener) Close() error {
	l.once.Do(func() { close(l.conns) })
	return nil
}

func (*pipeListener) Addr() net.Addr { return new(net.TCPAddr) }

func TestSlowClientsAreCutOff(t *testing.T) {
	const request = "GET / HTTP/1.1\r\nHost: a\r\n\r\n"
	for name, test := range map[string]struct {
		sent  string
		reads bool
		limit time.Duration
	}{
		"silence":          {"", true, 10 * time.Second},
		"half a header":    {"GET / HTTP/1.1\r\nHo", true, 10 * time.Second},
		"half a body":      {"POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n[", true, 10 * time.Second},
		"no reading":       {request, false, 30 * time.Second},
		"no other request": {request, true, 2 * time.Minute},
	} {
		synctest.Test(t, func(t *testing.T) {
			ours, theirs := net.Pipe()
			pipe := &pipeListener{conns: make(chan net.Conn, 1)}
			pipe.conns <- ours
			closed := make(chan struct{})
			server := newServer(http.NotFoundHandler(), io.Discard)
			server.ConnState = func(_ net.Conn, state http.ConnState) {
				if state == http.StateClosed {
					close(closed)
				}
			}
			defer server.Close()
			go func() { _ = server.Serve(pipe) }()
			began := time.Now()
			_, err := io.WriteString(theirs, test.sent)
			testenv.Must(t, err)
			if test.reads {
				_, _ = io.Copy(io.Discard, theirs)
			}
			<-closed
			if took := time.Since(began).Truncate(time.Second); took != test.limit {
				t.Errorf("%s: closed after %v, want %v", name, took, test.limit)
			}
		})
	}
}

func FuzzBatch(f *testing.F) {
	for _, seed := range []string{`["+43 1", 431, null, {"a": []}]`, "\uFEFF[]", `["\ud800"`, "null"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if inputs, err := parseBatch([]byte(text)); len(inputs) > maxBatch || (err == nil) == (inputs == nil) {
			t.Fatalf("got %q, %v", inputs, err)
		}
		body, err := json.Marshal([]string{text, "+431"})
		testenv.Must(t, err)
		inputs, err := parseBatch(body)
		if err != nil || utf8.ValidString(text) && !slices.Equal(inputs, []string{text, "+431"}) {
			t.Fatalf("%s gives %q, %v", body, inputs, err)
		}
	})
}
