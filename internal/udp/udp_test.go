package udp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"testing"
	"time"
)

func TestRepliesComeFromTheAddressAsked(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("needs all of 127.0.0.0/8")
	}
	for _, network := range []string{"udp", "udp4"} {
		socket, err := net.ListenUDP(network, nil)
		if err != nil {
			t.Fatal(err)
		}
		conn, err := New(socket)
		if err != nil {
			t.Fatal(err)
		}
		ended := make(chan error)
		go func() {
			ended <- conn.Serve(8, func(buffer, request []byte, peer *Peer) []byte {
				reply := fmt.Appendf(buffer, "%s %s", request, peer.Local)
				if request[0] != 'l' {
					return reply
				}
				_ = conn.Reply(reply, *peer)
				return nil
			})
		}()
		port := uint16(socket.LocalAddr().(*net.UDPAddr).Port)
		for _, host := range []string{"127.0.0.1", "127.0.0.9"} {
			// A connected socket takes replies only from the address that it asked.
			client, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(host), port)))
			if err != nil {
				t.Fatal(err)
			}
			for request, want := range map[string]string{"now": "now", "later": "later", "0123456789ab": "012345678"} {
				_, _ = client.Write([]byte(request))
				_ = client.SetReadDeadline(time.Now().Add(10 * time.Second))
				reply := make([]byte, 100)
				if n, err := client.Read(reply); err != nil || string(reply[:n]) != want+" "+host {
					t.Errorf("%s, %s to %s: got %q, %v", network, request, host, reply[:n], err)
				}
			}
			_ = client.Close()
		}
		_ = conn.Close()
		if err := <-ended; !errors.Is(err, net.ErrClosed) {
			t.Errorf("Serve ended with %v", err)
		}
	}
}
