package client

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/dialtree/dialtree/internal/iris/xmltree"
	"github.com/dialtree/dialtree/internal/iris/xpc"
	"github.com/dialtree/dialtree/internal/resolver"
)

// session is an XPC connection that is kept open for further requests.
type session struct {
	endpoint Endpoint
	conn     net.Conn
	reader   *bufio.Reader
}

// Close ends the connection that the client may have kept open.
func (c *Client) Close() {
	if c.session != nil {
		c.session.conn.Close()
		c.session = nil
	}
}

func (c *Client) exchangeXPC(ctx context.Context, e Endpoint, queries []Query) (*Reply, error) {
	part := xpc.Part{Type: xpc.VersionInfo}
	if !queries[0].isVersion() {
		part = xpc.Part{Type: xpc.AppData, Data: writeRequest(new(xmltree.Writer), queries)}
	}
	request, err := xpc.Block{KeepOpen: true, Authority: e.Authority, Parts: []xpc.Part{part}}.AppendRequest(nil)
	if err != nil {
		return nil, err
	}
	if c.session != nil && c.session.endpoint == e {
		// The server may have ended an idle session; then a new one is tried.
		if reply, err := c.converse(ctx, request); err == nil || errors.Is(err, errTooLarge) {
			return reply, err
		}
	}
	c.Close()
	if err := c.connect(ctx, e); err != nil {
		c.Close()
		return nil, err
	}
	return c.converse(ctx, request)
}

// connect opens the session and reads the server's greeting (RFC 4992 §4.2).
func (c *Client) connect(ctx context.Context, e Endpoint) error {
	conn, err := c.dial(ctx, e)
	if err != nil {
		return streamError(err)
	}
	c.session = &session{e, conn, bufio.NewReader(conn)}
	_, err = c.converse(ctx, nil)
	if err == nil && c.session == nil {
		err = streamError(io.EOF)
	}
	return err
}

// dial wants the authority's certificate, since DNS, which named the host, proves
// nothing (RFC 3958 §8). A server that the user has named may show its own.
func (c *Client) dial(ctx context.Context, e Endpoint) (net.Conn, error) {
	if e.Transport != XPCS {
		return new(net.Dialer).DialContext(ctx, "tcp", e.Address)
	}
	dialAs := func(name string) (net.Conn, error) {
		config := cmp.Or(c.TLS, new(tls.Config)).Clone()
		config.ServerName = name
		return (&tls.Dialer{Config: config}).DialContext(ctx, "tcp", e.Address)
	}
	conn, err := dialAs(e.Authority)
	if c.Server.Host != "" && e.Authority != "" && errors.As(err, new(x509.HostnameError)) {
		return dialAs(c.Server.Host)
	}
	return conn, err
}

// converse sends request, if there is one, and reads a block. It closes a session that can carry no more.
func (c *Client) converse(ctx context.Context, request []byte) (*Reply, error) {
	deadline, _ := ctx.Deadline()
	err := c.session.conn.SetDeadline(deadline)
	if err == nil && request != nil {
		_, err = c.session.conn.Write(request)
	}
	var block xpc.Block
	if err == nil {
		block, err = xpc.ReadResponse(c.session.reader, maxReply)
	}
	if err != nil || !block.KeepOpen {
		c.Close()
	}
	if err != nil {
		return nil, streamError(err)
	}
	if _, tooLarge := block.Find(xpc.SizeInfo); tooLarge {
		return nil, errTooLarge
	}
	for _, t := range []xpc.ChunkType{xpc.OtherInfo, xpc.AuthFailure, xpc.AppData, xpc.VersionInfo} {
		if document, present := block.Find(t); present {
			return parseReply(document)
		}
	}
	return nil, errors.New("the response holds no data")
}

func streamError(err error) error {
	var netErr net.Error
	switch {
	case errors.Is(err, xpc.ErrTooLarge):
		return errTooLarge
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("the server has closed the connection")
	case errors.As(err, new(x509.UnknownAuthorityError)):
		return fmt.Errorf("%w; name the CA of the server's certificate with -ca", resolver.RootCause(err))
	case errors.As(err, &netErr) && netErr.Timeout():
		return errors.New("no reply in time")
	}
	return resolver.RootCause(err)
}
