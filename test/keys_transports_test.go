package test

import (
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/pb"
	plugintest "github.com/coredns/coredns/plugin/test"
	"github.com/miekg/dns"
	"github.com/quic-go/quic-go"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/dialtree/dialtree/internal/testenv"
)

// keysTransports send a request's octets to one of CoreDNS's own servers, and return those of the reply.
var keysTransports = map[string]func(ctx context.Context, address string, request []byte) ([]byte, error){
	"https": keysOverHTTPS, "quic": keysOverQUIC, "grpc": keysOverGRPC,
}

func keysTLS(protocols ...string) *tls.Config {
	return &tls.Config{InsecureSkipVerify: true, NextProtos: protocols}
}

func keysOverHTTPS(ctx context.Context, address string, request []byte) ([]byte, error) {
	post, err := http.NewRequestWithContext(ctx, http.MethodPost, "https://"+address+"/dns-query",
		bytes.NewReader(request))
	if err != nil {
		return nil, err
	}
	post.Header.Set("Content-Type", "application/dns-message")
	response, err := (&http.Transport{TLSClientConfig: keysTLS(), DisableKeepAlives: true}).RoundTrip(post)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	return io.ReadAll(response.Body)
}

func keysOverQUIC(ctx context.Context, address string, request []byte) ([]byte, error) {
	patient := &quic.Config{HandshakeIdleTimeout: testenv.Patience}
	conn, err := quic.DialAddr(ctx, address, keysTLS("doq"), patient)
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.CloseWithError(0, "") }()
	stream, err := conn.OpenStreamSync(ctx)
	if err != nil {
		return nil, err
	}
	if _, err := stream.Write(dnsserver.AddPrefix(request)); err != nil {
		return nil, err
	}
	_ = stream.Close() // This ends only the request.
	const lengthSize = 2
	reply, err := io.ReadAll(stream)
	return reply[min(lengthSize, len(reply)):], err
}

func keysOverGRPC(ctx context.Context, address string, request []byte) ([]byte, error) {
	conn, err := grpc.NewClient(address, grpc.WithNoProxy(), grpc.WithTransportCredentials(credentials.NewTLS(keysTLS())))
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	reply, err := pb.NewDnsServiceClient(conn).Query(ctx, &pb.DnsPacket{Msg: request})
	return reply.GetMsg(), err
}

func TestKeysOverHTTPSQUICAndGRPC(t *testing.T) {
	t.Parallel()
	pem, err := plugintest.WritePEMFiles(t)
	testenv.Must(t, err)
	block := func(origin, key, secret, lines string) string {
		return fmt.Sprintf("https://%s:@https@ quic://%[1]s:@quic@ grpc://%[1]s:@grpc@ {\nbind 127.0.0.1\n"+
			"tls %s/cert.pem %[2]s/key.pem\ntsig {\nsecret %s %s\nrequire all\n}\n%s\n}\n", origin, pem, key, secret, lines)
	}
	own, other := liveKey.Secret, liveOtherKey.Secret
	s := testenv.Start(t, testenv.Block("plain.test", "enum db")+
		block("a.test", "a", own, "nsid here\nlog\nenum db\n"+transferToAnyone)+
		block("b.test", "b", other, "file db b.test")+block("c.test", "c", own, ""),
		testenv.Files{"db": dnsTop + "$GENERATE 1-90 long TXT a-text-that-makes-the-reply-long-$\n"})

	withOptions := cookieQuery("a.test", cookieOfClient)
	withOptions.IsEdns0().Option = append(withOptions.IsEdns0().Option, &dns.EDNS0_NSID{Code: dns.EDNS0NSID})
	soa := func(name string) *dns.Msg { return testenv.Question(name, dns.TypeSOA) }
	const hour = 3600
	for _, c := range []struct {
		about       string
		query       *dns.Msg
		key, secret string
		age         int64
		spoil       func(signed *dns.Msg)
		want        string
		signed      bool
	}{
		{about: "enum", query: soa("a.test"), key: "a.", secret: own, want: "NOERROR", signed: true},
		{about: "file", query: soa("b.test"), key: "b.", secret: other, want: "NOERROR", signed: true},
		{about: "no plugin", query: soa("c.test"), key: "c.", secret: own, want: "REFUSED", signed: true},
		{about: "a denial", query: soa("x.a.test"), key: "a.", secret: own, want: "NXDOMAIN", signed: true},
		{about: "options", query: withOptions, key: "a.", secret: own, want: "NOERROR", signed: true},
		{about: "a long reply", query: testenv.Question("long.a.test", dns.TypeTXT), key: "a.", secret: own,
			want: "NOERROR", signed: true},
		{about: "a transfer", query: new(dns.Msg).SetAxfr("a.test."), key: "a.", secret: own,
			want: "NOERROR", signed: true},
		{about: "an old request", query: soa("a.test"), key: "a.", secret: own, age: hour,
			want: "NOTAUTH BADTIME", signed: true},
		{about: "an old forgery", query: soa("a.test"), key: "a.", secret: other, age: hour, want: "NOTAUTH BADSIG"},
		{about: "a wrong secret", query: soa("a.test"), key: "a.", secret: other, want: "NOTAUTH BADSIG"},
		{about: "an unknown key", query: soa("a.test"), key: "z.", secret: own, want: "NOTAUTH BADKEY"},
		{about: "another block's key", query: soa("a.test"), key: "b.", secret: other, want: "NOTAUTH BADKEY"},
		{about: "no signature", query: soa("a.test"), key: "a.", secret: own, want: "REFUSED",
			spoil: func(m *dns.Msg) { m.Extra = nil }},
		{about: "a changed question", query: soa("a.test"), key: "a.", secret: own, want: "NOTAUTH BADSIG",
			spoil: func(m *dns.Msg) { m.Question[0].Qtype = dns.TypeAXFR }},
		{about: "an empty MAC", query: soa("a.test"), key: "a.", secret: own, want: "NOTAUTH BADSIG",
			spoil: func(m *dns.Msg) { m.IsTsig().MAC, m.IsTsig().MACSize = "", 0 }},
		{about: "a signature before the OPT record", query: soa("a.test"), key: "a.", secret: other, want: "FORMERR",
			spoil: func(m *dns.Msg) { m.SetEdns0(1232, false) }},
	} {
		for transport, exchange := range keysTransports {
			query := c.query.Copy()
			query.Id = 0 // QUIC demands that.
			query.SetTsig(c.key, dns.HmacSHA256, 300, time.Now().Unix()-c.age)
			wire, mac, err := dns.TsigGenerate(query, c.secret, "", false)
			testenv.Must(t, err)
			if c.spoil != nil {
				testenv.Must(t, query.Unpack(wire))
				c.spoil(query)
				wire, err = query.Pack()
				testenv.Must(t, err)
			}
			ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
			wire, err = exchange(ctx, s.Address(transport), wire)
			cancel()
			testenv.Must(t, err)
			reply := keysReply{Msg: new(dns.Msg)}
			testenv.Must(t, reply.Unpack(wire))
			hasMAC := reply.IsTsig() != nil && reply.IsTsig().MAC != ""
			granted := c.want == "NOERROR"
			if reply.outcome() != c.want || hasMAC != c.signed || reply.Truncated || !granted && len(reply.Answer) > 0 {
				t.Errorf("%s over %s: want %s, got\n%v", c.about, transport, c.want, reply)
			}
			// miekg/dns verifies no reply that says NOTAUTH.
			if c.signed && !strings.HasPrefix(c.want, "NOTAUTH") {
				if err := dns.TsigVerify(wire, c.secret, mac, false); err != nil {
					t.Errorf("%s over %s: %v in\n%v", c.about, transport, err, reply)
				}
			}
		}
	}
}
