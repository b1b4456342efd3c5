package xpc

import (
	"bufio"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/internal/iris/xmltree"
)

// exchanges keeps idle sessions from each holding the memory of their largest response.
var exchanges = sync.Pool{New: func() any { return new(iris.Exchange) }}

type session struct {
	server *Server
	conn   net.Conn
	client netip.Addr
	identity
}

func (s *session) run(config *tls.Config) {
	defer func() {
		if value := recover(); value != nil {
			s.server.Endpoint.Recovered(value)
			s.server.Count(iris.Failed)
			s.send(failure("system-error", "the server failed"))
		}
	}()
	if config != nil && !s.handshake(config) {
		s.server.Count(iris.Malformed)
		return
	}
	reader := bufio.NewReader(s.conn)
	for open := s.send(Block{KeepOpen: true, Parts: []Part{s.versions()}}); open; {
		open = s.serveBlock(reader)
	}
	s.linger()
}

func (s *session) handshake(config *tls.Config) bool {
	secure := tls.Server(s.conn, config)
	_ = secure.SetDeadline(time.Now().Add(s.server.Limits.Handshake))
	if secure.Handshake() != nil {
		return false
	}
	s.conn = secure
	s.identity = identity{chain: secure.ConnectionState().PeerCertificates, offerExternal: config.ClientCAs != nil}
	return true
}

// linger reads on for a moment, since closing with unread data resets the
// connection and can cost the client the last block.
func (s *session) linger() {
	if half, ok := s.conn.(interface{ CloseWrite() error }); ok && half.CloseWrite() == nil {
		_ = s.conn.SetReadDeadline(time.Now().Add(time.Second))
		_, _ = io.Copy(io.Discard, s.conn)
	}
}

// send reports whether the session goes on.
func (s *session) send(b Block) bool { return s.write(b.AppendResponse(nil)) }

func (s *session) write(block []byte) bool {
	_ = s.conn.SetWriteDeadline(time.Now().Add(s.server.Limits.Write))
	_, err := s.conn.Write(block)
	return err == nil && block[0]&keepOpenBit != 0
}

func (s *session) serveBlock(reader *bufio.Reader) bool {
	_ = s.conn.SetReadDeadline(time.Now().Add(s.server.Limits.Idle))
	if _, err := reader.Peek(1); err != nil {
		if errors.Is(err, os.ErrDeadlineExceeded) {
			s.server.Count(iris.TimedOut)
			s.send(failure("idle-timeout", "the session has been idle for too long"))
		}
		return false
	}
	_ = s.conn.SetReadDeadline(time.Now().Add(s.server.Limits.Block))
	request, err := ReadRequest(reader, iris.MaxRequest)
	if err != nil {
		response, outcome := s.unreadable(err)
		s.server.Count(outcome)
		return s.send(response)
	}
	response, outcome := s.work(request)
	if size := int64(len(response)); size > smallResponse {
		defer s.server.unsent.Add(-size)
		if s.server.unsent.Add(size) > int64(s.server.Limits.Unsent) {
			response, outcome = failure("system-error",
				"too many large responses are under way; try again later").AppendResponse(nil), iris.Limited
		}
	}
	s.server.Count(outcome)
	return s.write(response)
}

// work returns the response in memory of its own.
func (s *session) work(request Block) ([]byte, iris.Outcome) {
	s.server.working <- struct{}{}
	x := exchanges.Get().(*iris.Exchange)
	defer func() {
		x.Forget()
		exchanges.Put(x)
		<-s.server.working
	}()
	response, outcome := s.respond(x, request)
	return response.AppendResponse(nil), outcome
}

// unreadable returns the block that closes a session whose framing is lost (§8).
func (s *session) unreadable(err error) (Block, iris.Outcome) {
	switch {
	case errors.Is(err, ErrVersion):
		return Block{Parts: []Part{s.versions()}}, iris.VersionsSent
	case errors.Is(err, ErrTooLarge):
		return Block{Parts: []Part{{SizeInfo, iris.RequestSize(new(xmltree.Writer), iris.MaxRequest)}}}, iris.TooLarge
	case errors.Is(err, os.ErrDeadlineExceeded):
		return failure("block-error", "the block has been incomplete for too long"), iris.TimedOut
	case errors.Is(err, ErrReserved), errors.Is(err, ErrOrder), errors.Is(err, ErrChunkType):
		return failure("block-error", err.Error()), iris.Malformed
	}
	return failure("block-error", "the block is incomplete"), iris.Malformed
}

func other(errorType, description string) Part {
	return Part{OtherInfo, iris.Other(new(xmltree.Writer), errorType, description)}
}

func failure(errorType, description string) Block {
	return Block{Parts: []Part{other(errorType, description)}}
}

func (s *session) versions() Part {
	protocol := iris.Protocol{
		ID: ProtocolID, Mechanisms: s.mechanisms(), MaxRequest: iris.MaxRequest, MaxResponse: s.server.Limits.Response,
	}
	return Part{VersionInfo, iris.Versions(new(xmltree.Writer), protocol, s.server.Endpoint.Server.Load().Types)}
}

// respond answers each part of a request in turn. The response is valid until x is used again.
func (s *session) respond(x *iris.Exchange, request Block) (Block, iris.Outcome) {
	response, outcome := Block{KeepOpen: request.KeepOpen}, iris.Answered
	config, accepted := s.server.tls(), true
	if data, present := request.Find(SASLData); present {
		sasl, err := ParseSASL(data)
		if err != nil {
			return failure("data-error", err.Error()), iris.Malformed
		}
		result := s.authenticate(sasl, config)
		response.Parts, accepted = append(response.Parts, result), result.Type == AuthSuccess
	}
	document, hasDocument := request.Find(AppData)
	obstacle := x.Begin(s.server.Endpoint, s.client, request.Authority, s.access(config))
	switch _, hasNoData := request.Find(NoData); {
	case errors.Is(obstacle, iris.ErrRefused): // since a reload
		return failure("system-error", obstacle.Error()), iris.Refused
	case errors.Is(obstacle, iris.ErrRate) && (!hasDocument || !accepted):
		return failure("system-error", obstacle.Error()), iris.Limited
	case hasNoData:
		response.Parts = append(response.Parts, Part{Type: NoData})
	case hasDocument && accepted: // else it was meant for an access that the client lacks
		var part Part
		part, outcome = s.answer(x, document, obstacle)
		response.Parts = append(response.Parts, part)
		response.KeepOpen = response.KeepOpen && outcome != iris.Malformed && outcome != iris.VersionsSent
		if part.Type != AppData { // a block has room for only one kind of information
			return response, outcome
		}
	}
	if _, present := request.Find(VersionInfo); present {
		response.Parts = append(response.Parts, s.versions())
		if !hasDocument {
			outcome = iris.VersionsSent
		}
	}
	return response, outcome
}

func (s *session) answer(x *iris.Exchange, document []byte, obstacle error) (Part, iris.Outcome) {
	if errors.Is(obstacle, iris.ErrAuthority) {
		return other("authority-error", obstacle.Error()), iris.WrongAuthority
	}
	request, err := x.Read(document)
	switch {
	case errors.Is(err, iris.ErrVersion):
		return s.versions(), iris.VersionsSent
	case err != nil:
		return other("data-error", err.Error()), iris.Malformed
	}
	write, outcome := x.Answer, iris.Answered
	if obstacle != nil {
		write, outcome = x.Decline, iris.Limited
	}
	x.Reset()
	if write(request, s.server.Limits.transport()) != nil {
		return Part{SizeInfo, iris.ResponseTooLarge(&x.Writer)}, iris.TooLarge
	}
	return Part{AppData, x.Bytes()}, outcome
}

func (l Limits) transport() iris.Transport {
	return iris.Transport{MaxResponse: l.Response, Restrictions: fmt.Sprintf(
		"A response may have %d octets. One network may hold %d connections, each idle for at most %g seconds.",
		l.Response, l.ConnectionsPerNetwork, l.Idle.Seconds())}
}
