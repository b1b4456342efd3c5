package authority

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/secondary"
)

// notifyWaits are the waits for a reply, after each of which the datagram is sent again or given up.
var notifyWaits = []time.Duration{500 * time.Millisecond, time.Second, 2 * time.Second}

// tsigFudge is the clock difference that a signature allows, in seconds (RFC 8945 §10).
const tsigFudge = 300

// NotifyTarget is one secondary that is told of one zone's changes.
type NotifyTarget struct {
	Origin  string
	Address netip.AddrPort
	Source  netip.Addr // If it is valid, NOTIFY is sent from there.
	// Keys are tried in turn until the secondary accepts one. The zero Key sends NOTIFY unsigned.
	Keys []secondary.Key
	// Fixed says that the operator has chosen Keys, so that no other is tried.
	Fixed bool

	mu        sync.Mutex
	learned   secondary.Key  // The secondary's address last signed a transfer request with it.
	preferred *secondary.Key // It is tried first, unless it is nil.
}

// Learn notes that the secondary's address has signed a transfer request with key, and so has it.
func (t *NotifyTarget) Learn(key secondary.Key) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.Fixed && key != t.learned {
		t.learned, t.preferred = key, &key
	}
}

func (t *NotifyTarget) candidates() (keys []secondary.Key) {
	t.mu.Lock()
	defer t.mu.Unlock()
	add := func(key secondary.Key) {
		if !slices.Contains(keys, key) {
			keys = append(keys, key)
		}
	}
	if t.preferred != nil {
		add(*t.preferred)
	}
	if t.learned.Name != "" {
		add(t.learned)
	}
	for _, key := range t.Keys {
		add(key)
	}
	return keys
}

// Notify sends one NOTIFY (RFC 1996 §3.6), and waits a few seconds at most for the reply.
func (t *NotifyTarget) Notify() error {
	var rcode int
	for _, key := range t.candidates() {
		var err error
		if rcode, err = t.exchange(key); err != nil {
			return fmt.Errorf("%s: NOTIFY to %s failed (%w); check that the secondary runs there", t.Origin, t.Address, err)
		}
		if rcode == dns.RcodeSuccess {
			t.mu.Lock()
			t.preferred = &key
			t.mu.Unlock()
			return nil
		}
	}
	return fmt.Errorf("%s: %s answers NOTIFY with %s; let it accept this address, or name its key: "+
		"transfer notify %[2]s key KEY", t.Origin, t.Address, dns.RcodeToString[rcode])
}

// exchange returns the response code. The reply's signature is not checked: it carries no data,
// and a refusal of the key comes unsigned in any case.
func (t *NotifyTarget) exchange(key secondary.Key) (rcode int, err error) {
	request := new(dns.Msg).SetNotify(t.Origin)
	var wire []byte
	if key.Name == "" {
		wire, err = request.Pack()
	} else {
		request.SetTsig(key.Name, key.Algorithm, tsigFudge, time.Now().Unix())
		wire, _, err = dns.TsigGenerate(request, key.Secret, "", false)
	}
	if err != nil {
		return 0, err
	}
	var source *net.UDPAddr
	if t.Source.IsValid() {
		source = net.UDPAddrFromAddrPort(netip.AddrPortFrom(t.Source, 0))
	}
	conn, err := net.DialUDP("udp", source, net.UDPAddrFromAddrPort(t.Address))
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	for _, wait := range notifyWaits {
		if _, err := conn.Write(wire); err != nil {
			return 0, err
		}
		rcode, err = awaitReply(conn, request.Id, wait)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return rcode, err
		}
	}
	return 0, errors.New("no reply")
}

func awaitReply(conn *net.UDPConn, id uint16, wait time.Duration) (rcode int, err error) {
	if err := conn.SetReadDeadline(time.Now().Add(wait)); err != nil {
		return 0, err
	}
	buffer := make([]byte, dns.DefaultMsgSize)
	for {
		size, err := conn.Read(buffer)
		if err != nil {
			return 0, err
		}
		var reply dns.Msg
		if reply.Unpack(buffer[:size]) == nil && reply.Response && reply.Id == id {
			return reply.Rcode, nil
		}
	}
}
