package takeover

import (
	"context"
	"net"
	"strings"

	"github.com/coredns/coredns/core/dnsserver"
	clog "github.com/coredns/coredns/plugin/pkg/log"
	proxied "github.com/coredns/coredns/plugin/pkg/proxyproto"
	"github.com/pires/go-proxyproto"

	"github.com/dialtree/dialtree/internal/bind"
)

// CoreDNS fails to start on an IPv6 address that is still tentative. This file binds such an
// address in its place, and wraps the sockets for the proxyproto plugin as CoreDNS would.

func (s *server) hostPort() string {
	_, address, _ := strings.Cut(s.Address(), "://")
	return address
}

// proxySettings returns the last server block on the address that has the proxyproto plugin, or nil.
func (s *server) proxySettings() (last *dnsserver.Config) {
	for _, site := range s.sites {
		if site.Block.ProxyProtoConnPolicy != nil {
			last = site.Block
		}
	}
	return last
}

func (s *server) listenEarly() (net.Listener, error) {
	clog.Warningf("%s is tentative, and gets no queries until its link is up and no other host has it", s.hostPort())
	listener, err := bind.Early.Listen(context.Background(), "tcp", s.hostPort())
	switch block := s.proxySettings(); {
	case err != nil, block == nil:
		return listener, err
	case block.ProxyProtoTLVMetadata:
		return proxied.NewTLVListener(listener, block.ProxyProtoConnPolicy), nil
	default:
		return &proxyproto.Listener{Listener: listener, ConnPolicy: block.ProxyProtoConnPolicy}, nil
	}
}

func (s *server) listenPacketEarly() (net.PacketConn, error) {
	conn, err := bind.Early.ListenPacket(context.Background(), "udp", s.hostPort())
	block := s.proxySettings()
	if err != nil || block == nil {
		return conn, err
	}
	return &proxied.PacketConn{
		PacketConn:                    conn,
		ConnPolicy:                    block.ProxyProtoConnPolicy,
		UDPSessionTrackingTTL:         block.ProxyProtoUDPSessionTrackingTTL,
		UDPSessionTrackingMaxSessions: block.ProxyProtoUDPSessionTrackingMaxSessions,
		CaptureTLVs:                   block.ProxyProtoTLVMetadata,
	}, nil
}
