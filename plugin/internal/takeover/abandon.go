package takeover

import (
	"net"
	"reflect"
	"runtime"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// After a failed reload, Caddy leaves the new sockets bound and unread. The kernel would give them a share
// of the queries once a later reload binds the same address. This file closes them.

// A trackedServer notes the sockets that any server binds, ours or CoreDNS's.
type trackedServer struct {
	stockServer
	generation *generation
}

// Listen implements caddy.Server.
func (s trackedServer) Listen() (net.Listener, error) {
	listener, err := s.stockServer.Listen()
	if err == nil && listener != nil {
		s.generation.bound = append(s.generation.bound, listener)
	}
	return listener, err
}

// ListenPacket implements caddy.Server.
func (s trackedServer) ListenPacket() (net.PacketConn, error) {
	conn, err := s.stockServer.ListenPacket()
	if err == nil && conn != nil {
		s.generation.bound = append(s.generation.bound, conn)
	}
	return conn, err
}

// listenerPlugins open a socket when they start, and close it only when their instance is reloaded.
// Their callbacks for that are known to work without a start. Another plugin's may panic.
var listenerPlugins = []string{"dnstap", "health", "metrics", "ready"}

// closeIfAbandoned is a generation's Release hook.
func (g *generation) closeIfAbandoned() {
	if !g.starting || g.handedOver.Load() {
		return
	}
	for _, socket := range g.bound {
		_ = socket.Close() // Nothing was written to it.
	}
	for _, callback := range g.instance.OnRestart {
		// Caddy does not record whose callback it is, but Go knows the function's package.
		function := runtime.FuncForPC(reflect.ValueOf(callback).Pointer()).Name()
		name, _, _ := strings.Cut(strings.TrimPrefix(function, "github.com/coredns/coredns/plugin/"), ".")
		if !slices.Contains(listenerPlugins, name) {
			continue
		}
		if err := callback(); err != nil {
			coredns.Logger(name).Error("cannot undo the start: " + err.Error())
		}
	}
}
