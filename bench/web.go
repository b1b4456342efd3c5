package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"runtime"
	"strconv"
	"time"

	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const (
	colHandlerRatio = "CPU ÷ constant's"
	constantLabel   = "net/http, constant reply"
	// webConnections each have one request under way, as the clients of a look-up service do.
	webConnections = 16
	// constantVariable has this program serve the constant reply at an address, and do nothing else.
	constantVariable = "DIALTREE_BENCH_CONSTANT"
)

// constantReply is what dialtree says of one of the numbers.
const constantReply = `{"input":"+436000000000","number":"+436000000000","tree":"user","status":"found",` +
	`"domain":"0.0.0.0.0.0.0.0.0.6.3.4.e164.arpa.","routes":[{"order":100,"preference":10,"service":"sip",` +
	`"uri":"sip:+436000000000@carrier00.example.net","domain":"0.0.0.0.0.0.0.0.0.6.3.4.e164.arpa."}]}` + "\n"

// serveConstantIfAsked does not return in the process that startYardstick has started.
func serveConstantIfAsked() {
	address := os.Getenv(constantVariable)
	if address == "" {
		return
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		log.Fatal(err)
	}
	log.Print("listening")
	log.Fatal(http.Serve(listener, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, constantReply)
	})))
}

// web compares a JSON look-up over kept-alive connections with a handler that does no work.
func web(b *bench) error {
	data := dataset{portedTable, b.sizes[0]}
	t := b.table("A JSON look-up over HTTP, "+data.label(), colRate, colCPU, colHandlerRatio)
	port, err := daemon.FreePort()
	if err != nil {
		return err
	}
	address := daemon.Loopback(port)
	ours, err := b.start(setup{kind: chain, data: data, plugins: "enumweb " + address})
	if err != nil {
		return err
	}
	constant, err := b.startYardstick(constantVariable)
	if err != nil {
		return err
	}
	ours.settle()
	lookups, constants := t.row("dialtree"), t.row(constantLabel)
	err = b.interleave(2, func(i int) error {
		if i == 0 {
			return b.saturateWeb(lookups, ours, webTraffic{address, data, data.isRightJSON})
		}
		isConstant := func(status int, body []byte, _ int) bool { return status == 200 && string(body) == constantReply }
		return b.saturateWeb(constants, constant, webTraffic{constant.address, data, isConstant})
	})
	t.addRatios(colHandlerRatio, colCPU, constantLabel)
	return err
}

// isRightJSON judges the reply for the i-th number.
func (d dataset) isRightJSON(status int, body []byte, i int) bool {
	digits := digitsOf(i)
	if i >= d.size {
		return status == http.StatusNotFound && bytes.Contains(body, digits[:])
	}
	uri := appendCarrier(append(append([]byte(`"sip:+`), digits[:]...), "@carrier"...), i)
	return status == http.StatusOK && bytes.Contains(body, uri)
}

// webTraffic is requests for random numbers, each reply to which is checked.
type webTraffic struct {
	address string
	data    dataset
	isRight func(status int, body []byte, i int) bool
}

func (b *bench) saturateWeb(r *row, s *server, t webTraffic) error {
	runtime.GC()
	conns := make([]*webConn, webConnections)
	for i := range conns {
		conn, err := net.Dial("tcp", t.address)
		if err != nil {
			return err
		}
		defer conn.Close()
		conns[i] = &webConn{Conn: conn, replies: bufio.NewReader(conn)}
		if err := conn.SetDeadline(time.Now().Add(b.seconds + time.Minute)); err != nil {
			return err
		}
	}
	if _, err := t.runFor(conns, warmUp); err != nil {
		return fmt.Errorf("%s: %w", r.Label, err)
	}
	before, began := s.cpuTime(), time.Now()
	answered, err := t.runFor(conns, b.seconds)
	if err != nil {
		return fmt.Errorf("%s: %w", r.Label, err)
	}
	r.add(colRate, float64(answered)/time.Since(began).Seconds())
	r.add(colCPU, float64((s.cpuTime()-before).Microseconds())/float64(answered))
	return nil
}

// runFor goes round the connections, and sends each its next request as soon as it has its reply.
func (t webTraffic) runFor(conns []*webConn, d time.Duration) (answered int, err error) {
	random := rand.New(rand.NewPCG(rand.Uint64(), 0))
	for _, c := range conns {
		err = errors.Join(err, c.ask(t.data.pick(random)))
	}
	for end, more := time.Now().Add(d), true; more && err == nil; {
		more = time.Now().Before(end)
		for _, c := range conns {
			status, body, err := c.read()
			if err == nil && !t.isRight(status, body, c.asked) {
				err = fmt.Errorf("a wrong answer for +%s: %d %s", digitsOf(c.asked), status, body)
			}
			if err == nil && more {
				err = c.ask(t.data.pick(random))
			}
			if err != nil {
				return answered, err
			}
			answered++
		}
	}
	return answered, err
}

// A webConn speaks just enough HTTP/1.1, so that asking costs less than answering.
type webConn struct {
	net.Conn
	replies *bufio.Reader
	asked   int
	scratch []byte
}

func (c *webConn) ask(i int) error {
	digits := digitsOf(i)
	c.asked = i
	c.scratch = append(append(c.scratch[:0], "GET /v1/numbers/+"...), digits[:]...)
	c.scratch = append(c.scratch, " HTTP/1.1\r\nHost: localhost\r\n\r\n"...)
	_, err := c.Write(c.scratch)
	return err
}

// read returns a body that is valid until the next call.
func (c *webConn) read() (status int, body []byte, err error) {
	length := 0
	for {
		line, err := c.replies.ReadSlice('\n')
		if err != nil {
			return 0, nil, err
		}
		line = bytes.TrimSpace(line)
		if len(line) == 0 {
			break
		}
		// What does not parse stays 0, and is then judged a wrong answer.
		if rest, ok := bytes.CutPrefix(line, []byte("HTTP/1.1 ")); ok {
			status, _ = strconv.Atoi(string(rest[:min(3, len(rest))]))
		}
		if rest, ok := bytes.CutPrefix(line, []byte("Content-Length: ")); ok {
			length, _ = strconv.Atoi(string(rest))
		}
	}
	body, err = c.replies.Peek(length)
	if err == nil {
		_, err = c.replies.Discard(length)
	}
	return status, body, err
}
